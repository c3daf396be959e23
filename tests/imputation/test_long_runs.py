"""A run that goes on, stops at its limit, is kept in a checkpoint, or is extended."""

import os
import pickle
from unittest.mock import Mock

import numpy as np
import pytest
import xarray as xr

import bayes_psmi as bp
from bayes_psmi.imputation.imputations import imputed_data_of
from bayes_psmi.imputation.mixing import Mixing
from bayes_psmi.imputation.run import checkpoint, rounds
from bayes_psmi.imputation.sampler.pymc_link import parked, step
from bayes_psmi.imputation.sampler.pymc_link.parked import Bookmark, Parked
from bayes_psmi.imputation.sampler.tuning.chain import Chain
from bayes_psmi.messages import say
from tests.cohorts import QUICK, ROLES, fixed_frames, paper_cohort
from tests.imputation.cases import CASES, DESIGNS, build, tuned, with_design

DATA = paper_cohort(200)
MODEL = bp.ImputationModel(bp.Study(DATA, **ROLES))
OPTIONS = QUICK | {"draws": 16}


def assert_same(first, second):
    for group in ("posterior", "sample_stats"):
        xr.testing.assert_identical(
            first.idata[group].to_dataset(), second.idata[group].to_dataset()
        )


def stat(imputations, name):
    return imputations.idata["sample_stats"][name].values


@pytest.fixture
def converge_after(monkeypatch):
    """Have the check fail until the spacing has been doubled so many times."""

    def set_to(doublings):
        def check(imputations):
            return Mixing(
                "x1_sigma", 1 + (stat(imputations, "doublings").max() < doublings), 1.5, 1
            )

        monkeypatch.setattr(rounds, "model_mixing", check)

    set_to(0)
    return set_to


@pytest.fixture
def sweeps(monkeypatch):
    """Counts the sweeps, and interrupts the one whose number is ``stop``. Bookmarks abound."""
    real = Chain.sweep

    def counted(self, *args, **options):
        counted.made += 1
        if counted.made == counted.stop:
            raise KeyboardInterrupt
        real(self, *args, **options)

    counted.made, counted.stop = 0, None
    monkeypatch.setattr(Chain, "sweep", counted)
    monkeypatch.setattr(step, "_BOOKMARK_SECONDS", 0)
    monkeypatch.setattr(step, "_BOOKMARK_SWEEPS", 20)
    monkeypatch.setattr(parked, "_SMALL", 0)
    return counted


def test_a_run_goes_on_from_where_it_is_and_says_what_it_did(converge_after, sweeps):
    first, at_first = MODEL.sample(**OPTIONS), sweeps.made
    converge_after(1)
    longer, in_all = MODEL.sample(**OPTIONS), sweeps.made - at_first
    old, new = (each.idata["posterior"]["x1_unobserved"].values for each in (first, longer))
    assert new.shape == old.shape
    np.testing.assert_array_equal(new[:, :6], old[:, 5::2])
    assert not np.isin(new[:, 6:], old).all()
    np.testing.assert_array_equal(stat(longer, "sweeps"), 2 * stat(first, "sweeps"))
    assert in_all == at_first + stat(longer, "sweeps")[:, 6:].sum()
    warm_up = stat(longer, "pilot_sweeps")[0, 0] + stat(longer, "tuning_sweeps")[:, 0].sum()
    assert in_all == warm_up + stat(longer, "sweeps").sum()


def test_the_rounds_do_not_depend_on_the_cores_and_shed_a_slow_start(converge_after):
    first = MODEL.sample(**OPTIONS)
    converge_after(3)
    longer = MODEL.sample(**OPTIONS)
    assert_same(longer, MODEL.sample(**OPTIONS | {"cores": 2}))
    first_round = stat(first, "tuning_sweeps")[:, 0] + stat(first, "sweeps").sum(axis=1)
    assert (stat(longer, "tuning_sweeps")[:, 0] >= first_round).all()


@pytest.mark.parametrize("given", [{"tune": 20}, {"thin": 1}])
def test_a_run_of_a_given_length_does_not_go_on(converge_after, given):
    converge_after(99)
    assert not stat(MODEL.sample(**OPTIONS, **given), "doublings").any()


def test_chains_that_truly_disagree_are_stopped_by_the_limit_and_named(monkeypatch):
    real = step.BlockedGibbs._write

    def apart(self, chain, point):
        point = real(self, chain, point)
        return point | {"z_intercept": point["z_intercept"] + 9 * self._leg.chain}

    monkeypatch.setattr(step.BlockedGibbs, "_write", apart)
    with pytest.warns(bp.AnalysisWarning) as raised:
        result = bp.analyze(DATA, **ROLES, **QUICK | {"draws": 60}, max_time=1)
    said = "\n".join(str(each.message) for each in raised)
    assert "time limit of 1 s while the chains had not been shown to agree about 'z_interc" in said
    assert "have not converged" in said
    assert len(result.imputations) == 120


@pytest.mark.parametrize(
    ("doublings", "ceiling", "doubts"), [(2, 1.8, True), (0, 1.8, False), (3, 1.1, False)]
)
def test_more_time_is_not_promised_to_help_chains_that_stayed_far_apart(doublings, ceiling, doubts):
    lack, course = rounds.Lack(say("they differed"), ceiling=ceiling), Mock(doublings=doublings)
    note = rounds._stopped(lack, course, Mock(max_time=5, checkpoint=None))
    assert ("time may not help" in str(note.message)) == doubts


def test_a_round_that_is_cut_short_gives_the_one_before(converge_after, monkeypatch, tmp_path):
    first, path = MODEL.sample(**OPTIONS), tmp_path / "run"
    converge_after(1)
    whole, real, now = MODEL.sample(**OPTIONS), rounds._going_on, [0.0]

    def late(*arguments):
        now[0] = 100.0
        return real(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(rounds.time, "monotonic", lambda: now[0])
        patch.setattr(rounds, "_going_on", late)
        with pytest.warns(bp.AnalysisWarning, match="same checkpoint"):
            stopped = MODEL.sample(**OPTIONS, max_time=50, checkpoint=path)
    assert stopped.idata["posterior"].equals(first.idata["posterior"])
    assert_same(MODEL.sample(**OPTIONS, checkpoint=path), whole)


@pytest.mark.parametrize("bad", [-1, float("nan"), "1h", True])
def test_a_limit_that_is_no_time_is_refused(bad, no_sampling):
    with pytest.raises(bp.InputError, match="max_time must be a number of seconds"):
        MODEL.sample(max_time=bad)


@pytest.mark.parametrize("given", [{}, {"chains": 1}, {"tune": 50, "thin": 2}])
def test_a_run_that_is_stopped_anywhere_goes_on_to_the_same_draws(
    converge_after, sweeps, tmp_path, given
):
    converge_after(1)
    options = OPTIONS | given
    whole, needed = MODEL.sample(**options), sweeps.made
    for stop in (3, needed // 2, needed - 2):
        sweeps.made, sweeps.stop, path = 0, stop, tmp_path / f"{stop}"
        with pytest.raises(KeyboardInterrupt):
            MODEL.sample(**options, checkpoint=path)
        sweeps.made, sweeps.stop = 0, None
        model = bp.ImputationModel(bp.Study(DATA.copy(), **ROLES))
        assert_same(model.sample(**options | {"random_seed": None}, checkpoint=path), whole)
    assert sweeps.made <= 20 + stat(whole, "sweeps").max()
    sweeps.made = 0
    assert_same(MODEL.sample(**options, checkpoint=path), whole)
    assert sweeps.made == 0
    assert os.name != "posix" or path.stat().st_mode & 0o077 == 0


@pytest.fixture(scope="module")
def kept(tmp_path_factory):
    path = tmp_path_factory.mktemp("kept") / "run"
    MODEL.sample(**OPTIONS, checkpoint=path)
    return path.read_bytes()


def refused(path, content, match, model=MODEL, **options):
    path.write_bytes(content)
    with pytest.raises(bp.InputError, match=match):
        model.sample(**OPTIONS | options, checkpoint=path)
    assert path.read_bytes() == content


def test_a_checkpoint_of_another_run_is_refused_and_left(kept, tmp_path, monkeypatch):
    path, study = tmp_path / "run", MODEL.study
    for name, value in {"draws": 17, "chains": 3, "tune": 9, "thin": 2, "random_seed": 2}.items():
        refused(path, kept, f"other settings: {name}=", **{name: value})
    nudged = bp.Study(DATA.assign(x2=DATA["x2"] + 1e-12 * (DATA.index == 7)), **ROLES)
    refused(path, kept, "other data", bp.ImputationModel(nudged))
    for other in (
        bp.ImputationModel(study, flexible=False),
        bp.ImputationModel(study, priors=bp.Priors(intercepts=bp.Prior("Normal", sigma=7))),
        bp.ImputationModel(bp.Study(DATA, "z", "y", "x1 + x2 + x3 + x1:x2")),
        bp.ImputationModel(bp.Study(DATA, **ROLES, bounds={"x1": (-9, 9)})),
    ):
        refused(path, kept, "another model", other)
    refused(path, kept[:-50], "is damaged")
    refused(path, kept[:-99] + bytes([kept[-99] ^ 1]) + kept[-98:], "is damaged")
    refused(path, b"id,age\n1,50\n", "some other kind of file")
    monkeypatch.setattr(checkpoint, "__version__", "9.9")
    refused(path, kept, "this is 9.9")


class Call:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return os.mkdir, (str(self.path),)


@pytest.mark.parametrize("is_nested", [False, True])
def test_a_checkpoint_that_would_run_code_is_refused(kept, tmp_path, is_nested):
    (path := tmp_path / "run").write_bytes(kept)
    file, call = checkpoint.Checkpoint(path), Call(tmp_path / "ran")
    course = file.opened(imputed_data_of(MODEL.sample(**OPTIONS)).model, False, None)
    course.pilot = Parked(pickle.dumps(call), []) if is_nested else call
    file._write(course)
    refused(path, path.read_bytes(), "is damaged")
    assert not call.path.exists()


@pytest.mark.parametrize(
    "name", [("os", "mkdir"), (Chain.__module__, "np"), (Chain.__module__, "replace")]
)
def test_a_reference_names_only_the_samplers_own(name):
    with pytest.raises(pickle.UnpicklingError):
        Parked(pickle.dumps(("own", *name), 2)[:-1] + b"Q.", []).restored()


@pytest.mark.parametrize("option", ["checkpoint", "scheduler"])
def test_pymcs_own_steps_are_refused_what_they_cannot_do(option, tmp_path):
    with pytest.raises(bp.InputError, match=f"{option}= needs the fast sampler"):
        MODEL.sample(sampler="pymc", **{option: str(tmp_path / "run")})
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("given", [{}, {"tune": 20, "thin": 3}])
def test_extend_goes_on_from_the_last_draws_whether_saved_or_not(
    converge_after, monkeypatch, tmp_path, given
):
    converge_after(1)
    first = MODEL.sample(**OPTIONS, **given)
    before, starts, real = first.idata.copy(deep=True), [], step.BlockedGibbs._advance

    def watched(self, chain):
        starts.append(chain.state.values["x1"][DATA["x1"].isna()])
        return real(self, chain)

    monkeypatch.setattr(step.BlockedGibbs, "_advance", watched)
    more = first.extend(5, cores=1, progressbar=False)
    xr.testing.assert_identical(first.idata, before)
    old, new = (each.idata["posterior"].to_dataset() for each in (first, more))
    xr.testing.assert_identical(new.isel(draw=slice(16)), old)
    np.testing.assert_allclose(starts[::5], old["x1_unobserved"][:, -1])
    assert len(more) == 42
    assert (stat(more, "sweeps") == stat(first, "sweeps")[:, :1]).all()
    loaded = bp.load(bp.save(bp.estimate(first), tmp_path / "first.nc")).imputations
    assert_same(loaded.extend(5, cores=2, progressbar=False), more)
    again = bp.load(bp.save(bp.estimate(more), tmp_path / "more.nc")).imputations
    assert (
        stat(again.extend(2, progressbar=False), "extension")[0].tolist()
        == [0] * 16 + [1] * 5 + [2] * 2
    )


def test_imputations_from_elsewhere_cannot_be_extended():
    with pytest.raises(bp.InputError, match="made elsewhere"):
        bp.Imputations.from_frames(MODEL.study, fixed_frames(DATA)).extend(5)


@pytest.mark.pymc
def test_pymcs_own_steps_go_on_and_are_extended(converge_after, interpreted):
    priors = bp.Priors(terms={("z", "x2"): bp.Prior("Logistic", mu=0, s=1)})
    model = bp.ImputationModel(bp.Study(paper_cohort(60), **ROLES), priors=priors, flexible=False)
    converge_after(1)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("bayes_psmi.imputation.sampler.tuning.schedule._NUTS_TUNE", 10)
        more = model.sample(**QUICK | {"draws": 4}).extend(2, cores=1, progressbar=False)
    assert len(more) == 12
    assert (stat(more, "sweeps") == 8).all()
    assert (stat(more, "tuning_sweeps") == 10 + 4 * 4 + 10).all()


@pytest.mark.parametrize("name", ["clusters", "arms, survival", "dose, survival"])
def test_a_checkpoint_of_a_model_with_clusters_opens(tmp_path, name):
    options = QUICK | {"draws": 4, "checkpoint": tmp_path / "run"}
    first, second = (with_design(name).sample(**options) for _ in range(2))
    assert first.completed(7).equals(second.completed(7))


@pytest.mark.parametrize("name", [*CASES, *DESIGNS])
def test_the_moves_of_every_kind_of_model_are_plain_data(name):
    chain = tuned(build(**CASES[name]) if name in CASES else with_design(name))
    chain.end_tuning()
    chain.advance(chain.turns)
    bookmark = Bookmark.of(chain)
    assert bookmark.moves.is_plain
    first, second = (bookmark.chain(chain.state.structure, None) for _ in range(2))
    for each in (first, second):
        each.advance(each.turns)
    np.testing.assert_array_equal(*(np.concatenate(x.state.thetas) for x in (first, second)))
