import numpy as np
import pytest

from benchmarks.validation import figures, markdown, rules
from benchmarks.validation.summary import published

PAPER = published()


@pytest.fixture
def ours():
    """A run that found just what the paper did."""
    errors = {"bias_mcse": 0.002, "coverage_mcse": 0.005, "bias_vs_full_mcse": 0.001}
    table = PAPER["performance"].assign(bias_vs_full=0.0, **errors)
    table.loc[("missing60", "RR", "MIte"), "bias"] = 0.009
    table.loc[("n500", "RR", "MIte"), "bias"] = 0.009
    table.loc[("curvature", "MD", "MIte"), :] = 0.01
    return table.sort_index()


def misses(table):
    checks = rules.check(table, PAPER["performance"])
    return set(checks.loc[~checks["met"], ["rule", "scenario"]].itertuples(index=False, name=None))


def test_the_published_figures_meet_every_expectation(ours):
    assert misses(ours) == set()


@pytest.mark.parametrize(
    ("cell", "figure", "value", "rules_missed"),
    [
        (("7", "RR", "CC"), "bias", 0.141 + 0.0139, []),
        (("7", "RR", "CC"), "bias", 0.141 + 0.0141, ["Bias agrees with the paper"]),
        (("7", "RR", "CC"), "bias", np.nan, ["Bias agrees with the paper"]),
        (("7", "RR", "MP"), "coverage", 0.691 - 0.0349, []),
        (("7", "RR", "MP"), "coverage", 0.691 - 0.0351, ["Coverage agrees with the paper"]),
        (("7", "RR", "MIte"), "bias", 0.011, ["MIte is unbiased"]),
        (("missing60", "RR", "MIte"), "coverage", 0.971, ["MIte covers"]),
        (("7", "RR", "MIpar"), "bias", 0.029, ["Order of absolute bias"]),
        (("missing_yz", "RR", "CC"), "bias", 0.5, []),
        (("curvature", "MD", "MIte"), "bias_vs_full", -0.031, ["MIte matches the full data"]),
        (
            ("15", "RR", "MIte"),
            "bias",
            0.013,
            ["Biased without the outcome", "Bias agrees with the paper"],
        ),
    ],
)
def test_a_cell_out_of_range_misses_its_own_rule(ours, cell, figure, value, rules_missed):
    ours.loc[cell, figure] = value
    assert misses(ours) == {(rule, cell[0]) for rule in rules_missed}


def test_markdown_sets_our_figure_beside_the_published_one(ours):
    ours.loc[("7", "RR", "CC"), "bias"] = 0.2
    checks = rules.check(ours, PAPER["performance"])
    tables = {"performance": ours, "checks": checks, "scenarios": ours[:0]}
    text = markdown.document(tables, PAPER)
    assert "| scenario | CC | MIpar |" in text
    assert "| 7 | 0.200 ± 0.002 (0.141) | 0.017 ± 0.002 (0.017) |" in text
    assert "| Bias agrees with the paper | 7 | CC | 0.2000 | 0.0020 | 0.1270 | 0.1550 |" in text


def test_a_figure_shows_our_bias_and_is_left_out_when_its_scenarios_are(ours):
    ours.loc[("missing60", "RR", "CC"), "bias"] = -0.3
    drawn = figures.draw(ours.drop(index="16"), PAPER["performance"])
    assert set(drawn) == {"coverage", "missingness"}
    heights = [bar.get_height() for bar in drawn["missingness"].axes[2].patches]
    assert heights == [0.001, 0.3, 0.175, 0.009, 0.063, 0.037]
