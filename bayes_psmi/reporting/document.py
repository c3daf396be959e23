"""``report``: the content, built once, and written as the file's ending asks."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from bayes_psmi.io.paths import check_ending
from bayes_psmi.messages import InputError, announce
from bayes_psmi.reporting.content import Block, Document, Section, numbered
from bayes_psmi.reporting.longitudinal.sections import LONG_SECTIONS
from bayes_psmi.reporting.request import LongRequest, Request
from bayes_psmi.reporting.sections import SECTIONS
from bayes_psmi.reporting.style import without_pyplot
from bayes_psmi.reporting.writers import WRITERS
from bayes_psmi.results.comparison import Comparison
from bayes_psmi.results.regression import Regression
from bayes_psmi.results.result import Result, analysis_of
from bayes_psmi.runtime.files import PathLike, replacing
from bayes_psmi.sensitivity.finding import Finding
from bayes_psmi.subgroup_analysis.subgroups import Subgroups
from bayes_psmi.tables.further import by_column, regression_columns
from bayes_psmi.tables.labels import GivenLabels
from bayes_psmi.tables.view import labels_for

Further = Finding | Subgroups | Regression | Comparison
_TAKEN: dict[str, tuple[Any, str]] = {
    "sensitivity": (
        Further,
        "bp.prior_sensitivity, bp.power_scaling, bp.delta_sensitivity and bp.e_value return",
    ),
    "subgroups": (Subgroups, "bp.subgroups returns"),
    "regressions": (Regression, "bp.regress returns"),
    "comparisons": (Comparison, "bp.compare returns"),
}


def report(
    result: Result,
    path: PathLike,
    *,
    sensitivity: Further | Iterable[Further] = (),
    subgroups: Subgroups | Iterable[Subgroups] = (),
    regressions: Regression | Iterable[Regression] = (),
    comparisons: Comparison | Iterable[Comparison] = (),
    title: str | None = None,
    labels: GivenLabels | None = None,
    min_count: int | None = None,
    digits: int | None = None,
) -> Path:
    """Write the answer, its tables and plots, and a methods section, as HTML or for Word.

    Parameters
    ----------
    result
        What ``analyze`` or ``estimate`` returned.
    path
        The ending ``.docx`` gives a Word file with editable tables, and ``.html`` one page that
        works offline. An existing file is replaced only by a whole report.
    sensitivity
        Sensitivity analyses of this result, such as ``[bp.e_value(result)]``. What the next
        three arguments take may be among them.
    subgroups, regressions
        What ``bp.subgroups`` and ``bp.regress`` returned for this result: one, or several.
    comparisons
        What ``bp.compare`` returned: one, or several. They need not hold this result.
    title
        The heading. By default it names the treatment and the outcome.
    labels
        For each column a label, labels for its values, or a pair of both, as in
        ``{"age": "Age (years)", "sex": ("Sex", {0: "Male", 1: "Female"})}``. Other columns keep
        the label that they had in a Stata or SPSS file, or else their name.
    min_count
        The smallest count of people that may be shown, apart from zero. Smaller counts are
        withheld from tables, plots and text, with the figures that would give them away.
    digits
        The decimals of every estimate and its limits. By default ratios have 2 and risks 3, and
        figures with a unit have those that suit their precision. An interval that would be rounded
        to nothing gets more.

    Returns
    -------
    pathlib.Path
        The file that was written.

    Examples
    --------
    >>> import tempfile
    >>> import bayes_psmi as bp
    >>> result = bp.analyze(bp.datasets.nhefs(), "qsmk", "death", ["sex", "age"], progressbar=False)
    >>> labels = {"age": "Age (years)", "qsmk": ("Smoking", {0: "Continued", 1: "Quit"})}
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     bp.report(result, f"{folder}/report.docx", labels=labels, min_count=5).name
    'report.docx'
    """
    analysis_of(result)
    further = [
        *_further(result, "sensitivity", sensitivity),
        *_further(result, "subgroups", subgroups),
        *_further(result, "regressions", regressions),
        *_further(result, "comparisons", comparisons),
    ]
    request = request_for(result, further, labels, min_count, digits)
    if not isinstance(title, str | None):
        raise InputError(f"title must be text, not {type(title).__name__}.")
    target = check_ending(path, WRITERS)
    write = WRITERS.get(target.suffix.lower(), WRITERS[".html"])
    with replacing(target) as file, without_pyplot():
        notes = write(build(request, title), file)
    announce(notes)
    return target


def build(request: Request, title: str | None = None) -> Document:
    """Every section that has something to say."""
    score = "Weights and the" if request.words.has_weights else "The"
    table: Mapping[str, Callable[[Any], Iterable[Block]]] = (
        LONG_SECTIONS if isinstance(request, LongRequest) else SECTIONS
    )
    with without_pyplot():
        sections = [
            Section(name.format(group=request.treatment.group, score=score), list(blocks(request)))
            for name, blocks in table.items()
        ]
    study, labels = request.study, request.labels
    treatment, outcome = map(labels.noun, (study.treatment, study.outcome))
    if study.label is not None:
        outcome = labels.running(study.label)
    filled = numbered([section for section in sections if section.blocks])
    return Document(title or f"Effect of {treatment} on {outcome}", filled)


def request_for(
    result: Result,
    further: Sequence[Further] = (),
    labels: GivenLabels | None = None,
    min_count: int | None = None,
    digits: int | None = None,
) -> Request:
    """With each further analysis in its place, and labels for any column that it adds."""
    findings = [each for each in further if isinstance(each, Finding)]
    groups = [each for each in further if isinstance(each, Subgroups)]
    fits = [each for each in further if isinstance(each, Regression)]
    columns = [*map(by_column, groups), *(c for fit in fits for c in regression_columns(fit))]
    comparisons = [each for each in further if isinstance(each, Comparison)]
    others = [other for each in comparisons for other in each._results.values()]
    return Request.of(
        result,
        labels_for(result, labels, others),
        min_count,
        columns,
        findings=findings,
        subgroups=groups,
        regressions=fits,
        comparisons=comparisons,
        given_labels=labels,
        digits=digits,
    )


def _further(result: Result, option: str, given: Any) -> list[Further]:
    several = isinstance(given, Iterable) and not isinstance(given, str | Mapping)
    analyses = list(given) if several else [] if given is None else [given]
    kind, makers = _TAKEN[option]
    for analysis in analyses:
        if not isinstance(analysis, kind):
            raise InputError(f"{option} takes what {makers}, not {type(analysis).__name__}.")
        if not isinstance(analysis, Comparison) and analysis._result is not result:
            name = "A regression"
            if not isinstance(analysis, Regression):
                noun = "subgroup" if isinstance(analysis, Subgroups) else "sensitivity"
                name = f"The {noun} analysis {analysis.title!r}"
            raise InputError(
                f"{name} was made from another result. Run it again on the result that you report."
            )
    return analyses
