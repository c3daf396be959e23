"""Where rows come in clusters, the checks count the clusters."""

import numpy as np
import pandas as pd
import pytest

import bayes_psmi as bp
from tests.study.said import notes_of, warnings_of


def trial(seed=0, clusters=40, size=50):
    rng, site = np.random.default_rng(seed), np.repeat(np.arange(clusters), size)
    data = pd.DataFrame({"site": site, "z": site % 2, "beds": rng.normal(size=clusters)[site]})
    x, noise = rng.normal(size=(2, site.size))
    return data.assign(x=x, y=data.z + x + noise, area=site // 2)


ROLES = {"confounders": ["x", "beds"], "cluster": "site"}


def said(data, words):
    return any(words in text for text in bp.analyze(data, "z", "y", **ROLES).warnings)


def test_chance_differences_between_clusters_are_not_called_more_than_chance():
    assert not any(said(trial(seed), "more than chance") for seed in range(20))


def test_a_real_difference_in_spread_is_still_found():
    data = trial()
    assert said(data.assign(x=data.x * (1 + 2 * data.z)), "more than chance")


def test_a_column_of_the_clusters_has_their_size_as_its_design_effect():
    effects = bp.analyze(trial(), "z", "y", ["beds"], cluster="site").draws["ks_design_effect"]
    assert effects.item() == pytest.approx(50 * 40 / 39)


def test_many_events_in_few_clusters_are_few():
    data = trial()
    events = (data.x > 0) & ((data.z == 0) | (data.site < 6))
    assert said(data.assign(y=1 * events), "treated arm has events in only 3 clusters")


def test_gaps_in_one_cluster_are_not_one_sided():
    data = trial()
    for sites, expected in ((2, False), (24, True)):
        lost = data.assign(x=data.x.mask((data.site < sites) & (data.z == 1)))
        assert any("missing only where" in x for x in notes_of(lost, **ROLES)) == expected


def test_two_clusters_that_lack_a_column_do_not_make_their_area_a_cause():
    data = trial()
    assert not warnings_of(data.assign(x=data.x.mask(data.area == 0)), **ROLES)
