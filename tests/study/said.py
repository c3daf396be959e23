"""A clean cohort, and what a study says about a table."""

import numpy as np
import pandas as pd
from scipy.special import expit

import bayes_psmi as bp
from bayes_psmi.study.study import data_of


def cohort(n=2000, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"age": rng.normal(55, 10, n), "bmi": rng.normal(27, 4, n)})
    risk = 0.04 * (data.age - 55) + 0.15 * (data.bmi - 27)
    return data.assign(z=rng.binomial(1, expit(risk)), y=rng.binomial(1, expit(risk - 0.5)))


def study_of(data, **roles):
    usual = {"treatment": "z", "outcome": "y", "confounders": ["age", "bmi"]}
    return data_of(bp.Study(data, **usual | roles))


def warnings_of(data, **roles):
    return [note.text for note in study_of(data, **roles).notes if note.warning]


def notes_of(data, **roles):
    return [note.text for note in study_of(data, **roles).notes if not note.warning]
