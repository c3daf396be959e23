"""A simulated cohort whose confounders both prompt the treatment and respond to it."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from bayes_psmi.messages import check_choice, whole_number
from bayes_psmi.numerics.arrays import Array, logistic

MEASURED = ("marker", "pressure", "symptoms")
Policy = Callable[[int, Array, Array], Array | float]
"""Who is treated, from the visit, the marker and the last treatment."""


def clinic(
    people: int = 2000,
    *,
    visits: int = 5,
    outcome: str = "event",
    missing: bool = True,
    random_seed: int = 0,
) -> pd.DataFrame:
    """A simulated cohort in long form, with a treatment that is decided again at each visit.

    ``age`` and ``female`` are fixed. ``marker``, ``pressure`` and ``symptoms`` are measured at each
    ``visit``, before ``treated`` is decided. They make the treatment and a bad outcome likelier,
    and the treatment improves them by the next visit. Those with a high marker drop out more often.

    Parameters
    ----------
    people, visits
        The size of the cohort, and the most visits that anyone has.
    outcome
        ``"event"`` gives a column that is 1 if an event follows the visit, which ends follow-up.
        ``"score"`` gives a final score, in the last row of those who attend every visit.
    missing
        Whether about a third of each of the three measurements is missing at random, given the age,
        the treatment and the outcome.
    random_seed
        The same seed gives the same cohort.

    Returns
    -------
    DataFrame
        One row for each person and visit.

    Examples
    --------
    >>> import bayes_psmi as bp
    >>> bp.datasets.clinic(100).columns.tolist()
    ['id', 'visit', 'age', 'female', 'marker', 'pressure', 'symptoms', 'treated', 'event']
    """
    check_choice("outcome", outcome, ("event", "score"))
    rng = np.random.default_rng(whole_number("random_seed", random_seed, 0))
    size = whole_number("people", people, 1), whole_number("visits", visits, 2)
    data = simulated(*size, outcome, rng).round({"marker": 2, "pressure": 0, "score": 1})
    return masked(data, outcome, rng) if missing else data


def simulated(
    people: int,
    visits: int,
    outcome: str,
    rng: np.random.Generator,
    policy: Policy | None = None,
    unchanged: float = 0.0,
) -> pd.DataFrame:
    """Without gaps. Under a ``policy`` nobody drops out.

    Each measurement stays as it was with the probability ``unchanged``. Events and dropout are
    scaled to the number of visits, so that about as many people reach the last.
    """

    def chance(log_odds: Array) -> Array:
        return 1.0 * (rng.random(people) < logistic(log_odds))

    def renewed(old: Array, new: Array) -> Array:
        return np.where(rng.random(people) < unchanged, old, new)

    age, female = rng.normal(55, 10, people).round(), chance(np.zeros(people))
    older, rarer = (age - 55) / 10, np.log(visits / 5)
    marker, pressure = 0.3 * older + rng.normal(size=people), rng.normal(size=people)
    pressure += 0.3 * marker - 0.2 * female
    symptoms, treated = chance(0.7 * marker - 0.6), np.zeros(people)
    present, burden, parts = np.ones(people, bool), np.zeros(people), []
    for visit in range(visits):
        if visit:
            marker = renewed(
                marker, 0.7 * marker - 0.4 * treated + 0.1 * older + rng.normal(0.2, 0.7, people)
            )
            pressure = renewed(
                pressure,
                0.6 * pressure + 0.2 * marker - 0.2 * treated + rng.normal(0.1, 0.8, people),
            )
            symptoms = renewed(symptoms, chance(0.6 * marker + 1.2 * symptoms - 1.1))
        prompt = 0.35 * marker + 0.15 * pressure + 0.3 * symptoms + 0.1 * older
        decided = chance(prompt + 3.4 * treated - 1.8 + 1.5 * (visit == 0))
        treated = decided if policy is None else np.zeros(people) + policy(visit, marker, treated)
        harm = 0.5 * marker + 0.2 * pressure + 0.4 * symptoms - 0.3 * treated
        burden += harm / visits
        if outcome == "event":
            y = chance(harm + 0.3 * older - 0.2 * female - 3 - rarer)
        else:
            y = 50 + 10 * burden + 2 * older + rng.normal(0, 6, people)
            y = y if visit == visits - 1 else np.nan * y
        columns = {"id": 1 + np.arange(people), "visit": visit, "age": age.astype(int)}
        columns |= {"female": female.astype(int), "marker": marker, "pressure": 130 + 12 * pressure}
        columns |= {"symptoms": symptoms, "treated": treated.astype(int)}
        parts.append(
            pd.DataFrame(columns | {outcome: y.astype(int) if outcome == "event" else y})[present]
        )
        lost = chance(0.4 * marker - 0.3 * treated - 3.1 - rarer) * (policy is None)
        present &= (lost == 0) & (outcome != "event" or y == 0)
    return pd.concat(parts).sort_values(["id", "visit"], ignore_index=True)


def masked(data: pd.DataFrame, outcome: str, rng: np.random.Generator) -> pd.DataFrame:
    """With gaps that depend only on what is never missing."""
    worse = data.groupby("id")[outcome].transform("last")
    worse = worse if outcome == "event" else ((worse - 52) / 10).fillna(0)
    log_odds = -0.4 + 0.03 * (data["age"] - 55) - 0.6 * data["treated"] + 0.5 * worse
    gaps = rng.random((len(MEASURED), len(data))) < logistic(log_odds.to_numpy())
    return data.assign(**{x: data[x].mask(own) for x, own in zip(MEASURED, gaps, strict=True)})
