import io
from unittest.mock import patch

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

import bayes_psmi as bp
from bayes_psmi.reporting.sensitivity_plots import plot_sensitivity
from bayes_psmi.sensitivity.confounding import e_value
from bayes_psmi.sensitivity.delta import delta_sensitivity
from bayes_psmi.sensitivity.power import power_scaling
from bayes_psmi.sensitivity.refits import prior_sensitivity

LABEL = "<b>$\\costly$\x1b"


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def findings(fit, small, mixed):
    brief = fit(small.study.data, draws=3)
    with patch("bayes_psmi.sensitivity.power.has_converged", return_value=False):
        power = power_scaling(small, [0.99, 200], cores=1, progressbar=False)
    return {
        "priors": prior_sensitivity(brief, {LABEL: bp.Priors()}, progressbar=False),
        "power": power,
        "delta": delta_sensitivity(mixed, "y", [-6, -1, 1], arm="treated"),
        "delta prior": delta_sensitivity(mixed, "grade", bp.Prior("Normal")),
        "e-value": e_value(mixed),
    }


@pytest.mark.parametrize("kind", ["priors", "power", "delta", "delta prior", "e-value"])
def test_each_finding_prints_its_verdict_and_draws(findings, kind):
    finding = findings[kind]
    printed = "".join(repr(finding).split())
    assert "".join(finding.title.split()) in printed
    assert "".join(finding.verdict.split()) in printed
    figure = plot_sensitivity(finding)
    figure.savefig(io.BytesIO(), format="svg")
    assert figure.get_suptitle() == finding.title


def test_labels_stay_text(findings):
    assert "\x1b" not in repr(findings["priors"])
    assert "<b>" not in findings["priors"]._repr_html_()
    assert "&lt;b&gt;" in findings["priors"]._repr_html_()


@pytest.mark.parametrize(("kind", "flag"), [("priors", "not converged"), ("power", "unreliable")])
def test_rows_that_cannot_be_trusted_are_marked_in_the_plot(findings, kind, flag):
    labels = plot_sensitivity(findings[kind]).axes[0].get_yticklabels()
    assert flag in labels[-1].get_text()
    assert flag not in labels[-2].get_text()


def test_the_delta_plot_shows_the_chosen_measure_through_the_result(findings, mixed):
    finding = findings["delta"]
    axes = plot_sensitivity(finding, measure="RR").axes[0]
    expected = finding.summary()["estimate"].xs("RR", level="measure").tolist()
    expected.insert(2, mixed.summary()["estimate"]["MIte", "RR"])
    np.testing.assert_allclose(axes.lines[0].get_ydata(), expected)


def test_the_delta_plot_marks_the_tipping_point(fit, cohort, with_gaps):
    finding = delta_sensitivity(fit(with_gaps(cohort(200), y=0.3), draws=4), "y", [-9], arm=1)
    lines = plot_sensitivity(finding).axes[0].lines
    (line,) = [line for line in lines if line.get_label().startswith("tipping")]
    assert line.get_xdata()[0] == finding.tipping_points.loc["MD", "below"]


def test_the_e_value_curve_holds_the_pairs_that_explain_the_ratio(findings, mixed):
    a, b = plot_sensitivity(findings["e-value"]).axes[0].lines[0].get_data()
    np.testing.assert_allclose(a * b / (a + b - 1), mixed.summary()["estimate"]["MIte", "RR"])


def test_other_objects_and_measures_are_refused(findings, small):
    with pytest.raises(bp.InputError, match="not Result"):
        plot_sensitivity(small)
    with pytest.raises(bp.InputError, match="measure='RR'"):
        plot_sensitivity(findings["power"], measure="RR")


@pytest.mark.parametrize("kind", ["priors", "power", "delta", "delta prior", "e-value"])
def test_each_finding_has_headings_in_words_and_draws_on_given_axes(findings, kind):
    heading = repr(findings[kind]).split("\n\n")[1].splitlines()[0]
    assert "_" not in heading
    assert "(s)" not in repr(findings[kind])
    ax = Figure().subplots()
    assert plot_sensitivity(findings[kind], ax=ax) is ax.figure
    assert ax.has_data()
