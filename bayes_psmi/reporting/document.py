"""The HTML report."""

import base64
import io
import warnings
from collections.abc import Iterable
from importlib.resources import files
from pathlib import Path
from typing import Any

from jinja2 import Environment, StrictUndefined
from markupsafe import Markup
from matplotlib.figure import Figure

from bayes_psmi.errors import InputError, printable
from bayes_psmi.io.paths import PathLike, check_ending, replacing
from bayes_psmi.reporting.chains import can_rank, plot_rank, plot_trace
from bayes_psmi.reporting.forest import plot_forest
from bayes_psmi.reporting.imputed_values import imputed_columns
from bayes_psmi.reporting.methods import methods_text
from bayes_psmi.reporting.missingness import plot_missingness
from bayes_psmi.reporting.numbers import FEW_ROWS
from bayes_psmi.reporting.sensitivity_plots import plot_sensitivity
from bayes_psmi.reporting.style import styled
from bayes_psmi.reporting.tables import baseline_table, finding_table, provenance
from bayes_psmi.reporting.weighting_plots import balance_pages, plot_overlap
from bayes_psmi.results.result import Result, analysis_of
from bayes_psmi.results.summary import compose
from bayes_psmi.sensitivity.finding import Finding

_PAGE_INCHES = 7.2
_PANELS_PER_PAGE = 6


def report(
    result: Result,
    path: PathLike,
    *,
    sensitivity: Finding | Iterable[Finding] = (),
    title: str | None = None,
) -> Path:
    """Write one HTML file that works offline and holds no row-level data, and return its path.

    The answer and any warnings come first, then the tables and plots, a methods section, and the
    seed and versions. An existing file is replaced only by a whole report.

    Parameters
    ----------
    sensitivity
        Sensitivity analyses of this result, such as ``[bp.e_value(result)]``.
    title
        The heading. By default it names the treatment and the outcome.
    """
    analysis_of(result)
    analyses = _analyses(result, sensitivity)
    if not isinstance(title, str | None):
        raise InputError(f"title must be text, not {type(title).__name__}.")
    target = check_ending(path)
    with replacing(target) as file:
        file.write(_render(result, analyses, title).encode())
    return target


def _analyses(result: Result, sensitivity: Any) -> list[Finding]:
    several = isinstance(sensitivity, Iterable) and not isinstance(sensitivity, str)
    analyses = list(sensitivity) if several else [] if sensitivity is None else [sensitivity]
    for analysis in analyses:
        if not isinstance(analysis, Finding):
            raise InputError(
                "sensitivity takes what bp.prior_sensitivity, bp.power_scaling, "
                f"bp.delta_sensitivity and bp.e_value return, not {type(analysis).__name__}."
            )
        if analysis._result is not result:
            raise InputError(
                f"The sensitivity analysis {analysis.title!r} was made from another result. Run "
                "it again on the result that you report."
            )
    return analyses


def _render(result: Result, analyses: list[Finding], title: str | None) -> str:
    main = analysis_of(result)
    study = main.study
    environment = Environment(
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: value if isinstance(value, Markup) else printable(value),
    )
    source = files(__package__).joinpath("report.html").read_text(encoding="utf-8")
    return environment.from_string(source).render(
        title=title or f"Effect of {study.treatment} on {study.outcome}",
        study=study,
        statement=compose(main),
        imputed=bool(study.incomplete),
        baseline=baseline_table(result),
        forest=_image(plot_forest(result)),
        balance=[_image(page) for page in balance_pages(result, _PAGE_INCHES)],
        overlap=_image(plot_overlap(result)),
        **_imputation_plots(result),
        sensitivity=[_section(analysis) for analysis in analyses],
        methods=methods_text(main, [analysis.title for analysis in analyses]),
        provenance=provenance(main),
        few=FEW_ROWS,
    )


def _imputation_plots(result: Result) -> dict[str, Any]:
    imputations, rows = analysis_of(result).imputations, len(result.study.data)
    gaps = {name: result.study.missing[name] for name in imputations.cells}
    # The distribution of a few cells would describe those rows.
    shown = [name for name, count in gaps.items() if min(count, rows - count) >= FEW_ROWS]
    pages = (shown[k : k + _PANELS_PER_PAGE] for k in range(0, len(shown), _PANELS_PER_PAGE))
    sampled = imputations.source.has_chains
    return {
        "missingness": _image(plot_missingness(result)) if gaps else None,
        "distributions": [_image(imputed_columns(imputations, names)) for names in pages],
        "withheld": [name for name in gaps if name not in shown],
        "trace": _image(plot_trace(result)) if sampled else None,
        "rank": _image(plot_rank(result)) if sampled and can_rank(result) else None,
    }


def _section(analysis: Finding) -> dict[str, Any]:
    return {
        "title": analysis.title,
        "verdict": analysis.verdict,
        "notes": analysis.notes,
        "table": finding_table(analysis),
        "image": _image(plot_sensitivity(analysis)),
    }


def _image(figure: Figure) -> Markup:
    """A data address of the figure as SVG, which prints sharply and in an ``img`` runs nothing."""
    image = io.BytesIO()
    with styled(), warnings.catch_warnings():
        # The browser draws the text, and has fonts for scripts that matplotlib lacks.
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
        figure.savefig(image, format="svg", metadata=dict.fromkeys(["Date", "Creator", "Type"]))
    return Markup(f"data:image/svg+xml;base64,{base64.b64encode(image.getvalue()).decode()}")
