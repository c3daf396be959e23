import numpy as np
import pyarrow as pa
import pytest

from bayes_psmi import InputError, simulation
from bayes_psmi.simulation.records import SCHEMA, to_dataset
from bayes_psmi.simulation.tables import doubts


def cell(method, estimate, variance=0.04):
    half = 2 * np.sqrt(variance)
    numbers = {"variance": variance, "lower": estimate - half, "upper": estimate + half}
    return {"method": method, "measure": "MD", "estimate": estimate, **numbers}


def results_of(**scenarios):
    tables = {
        name: pa.Table.from_pylist([{"replicate": i, **r} for i, r in enumerate(records)], SCHEMA)
        for name, records in scenarios.items()
    }
    return to_dataset(tables, {name: {"truth": {"MD": 1.0}} for name in scenarios})


@pytest.fixture(scope="module")
def mixed():
    return results_of(
        a=[
            {"effects": [cell("full", 0.9), cell("MIte", 0.8, 0.04)]},
            {"effects": [cell("full", 1.0), cell("MIte", 1.1, 0.01)], "not_converged": True},
            {"effects": [cell("full", 1.4), cell("MIte", 1.7, 0.04)]},
            {"effects": [cell("full", 1.0), cell("MIte", np.nan), cell("MIps", 1.2, np.nan)]},
            {"error": "ValueError: no"},
        ],
        b=[{"effects": [cell("full", 1.0)]}],
    )


def test_performance_matches_a_calculation_by_hand(mixed):
    row = simulation.performance(mixed).loc["a", "MD", "MIte"]
    expected = {
        "bias": 0.2,
        "bias_mcse": np.sqrt(0.21 / 3),
        "variance": 0.03,
        "variance_mcse": 0.01,
        "empirical_variance": 0.21,
        "coverage": 2 / 3,
        "coverage_mcse": 1 / 3,
        "bias_vs_full": 0.1,
        "bias_vs_full_mcse": 0.2 / np.sqrt(3),
    }
    assert row[list(expected)].to_dict() == pytest.approx(expected)


def test_every_replicate_is_accounted_for(mixed):
    counts = simulation.performance(mixed).loc[:, "used":]
    assert list(counts) == ["used", "failed", "undefined", "no_interval", "not_converged"]
    assert counts.loc["a", "MD", "MIte"].tolist() == [3, 1, 1, 0, 1]
    assert counts.loc["a", "MD", "MIps"].tolist() == [1, 1, 3, 1, 0]
    assert counts.loc["a", "MD", "full"].tolist() == [4, 1, 0, 0, 0]
    assert counts.loc["b", "MD", "full"].tolist() == [1, 0, 0, 0, 0]


def test_an_estimate_without_an_interval_has_no_coverage(mixed):
    row = simulation.performance(mixed).loc["a", "MD", "MIps"]
    assert row["bias"] == pytest.approx(0.2)
    assert row[["coverage", "variance", "bias_mcse"]].isna().all()


def test_failures_and_poor_convergence_are_shown(mixed):
    assert simulation.failures(mixed)["error"].to_dict() == {("a", 4): "ValueError: no"}
    failed, stuck = (note.text for note in doubts(mixed))
    assert failed == "1 of 5 replicates of scenario 'a' failed. The first error: ValueError: no"
    assert stuck.startswith("1 of 5 replicates of scenario 'a' had not converged")


def test_monte_carlo_errors_are_the_spread_between_repeated_studies():
    rng, studies = np.random.default_rng(1), 200

    def study():
        pairs = zip(rng.laplace(1.1, 0.15, 200), rng.gamma(8, 0.004, 200), strict=True)
        return [{"effects": [cell("MIte", *pair)]} for pair in pairs]

    results = results_of(**{f"s{i}": study() for i in range(studies)})
    table = simulation.performance(results).xs("MIte", level="method")
    for figure in ["bias", "variance", "empirical_variance", "coverage"]:
        claimed = np.sqrt((table[f"{figure}_mcse"] ** 2).mean())
        assert claimed == pytest.approx(table[figure].std(), rel=4 / np.sqrt(2 * studies))


def test_a_table_that_was_not_recorded_names_the_option(mixed):
    with pytest.raises(InputError, match="variances=True"):
        simulation.variance_table(mixed)
    with pytest.raises(InputError, match="balance=True"):
        simulation.balance_table(mixed)


def test_other_input_than_a_run_is_refused(mixed):
    with pytest.raises(InputError, match="Give the Dataset"):
        simulation.performance("folder")
    with pytest.raises(InputError, match="Select with lists"):
        simulation.performance(mixed.sel(scenario="a"))
