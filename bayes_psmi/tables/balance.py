"""How well the weights balance the confounders."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_psmi.adjustment.balance import Distances
from bayes_psmi.columns.suspects import plain
from bayes_psmi.effects.rubin import mean_over_draws
from bayes_psmi.estimation.balance_terms import balance_design
from bayes_psmi.estimation.completed import each_completed
from bayes_psmi.estimation.methods import METHODS
from bayes_psmi.formula.design import Design, observed_rows
from bayes_psmi.messages import InputError, check_choice, printable
from bayes_psmi.numerics.arrays import Array, one_blas_thread
from bayes_psmi.numerics.moments import kish_sizes, standardised_differences
from bayes_psmi.results.analysis import Analysis
from bayes_psmi.results.result import Result, analysis_of
from bayes_psmi.results.tables import ordered_index
from bayes_psmi.study.longitudinal.data import LongData
from bayes_psmi.treatments.base import Treatment

PARTS = ("all", "observed", "imputed")
_MEASURES = ("before", "after", "ks_before", "ks_after")


@dataclass(frozen=True, eq=False, repr=False)
class Balance:
    """The balance between the arms before and after weighting or matching, from ``balance``.

    Attributes
    ----------
    draws
        The signed standardised differences ``before`` and ``after`` over ``(imputation, term)``,
        and the Kolmogorov-Smirnov distances ``ks_before`` and ``ks_after``. With ``Arms``, each is
        that of the two arms that differ most. A ``Dose`` has correlations, and no distances.
    sample_size
        Each arm's number of ``rows``, and its ``effective`` sample size after weighting. Those of
        a ``Dose`` are of its thirds.

    Examples
    --------
    >>> import bayes_psmi as bp
    >>> result = bp.analyze(bp.datasets.nhefs(), "qsmk", "death", ["sex", "age"])
    >>> bp.balance(result).sample_size.columns.tolist()
    ['rows', 'effective']
    """

    draws: xr.Dataset
    sample_size: pd.DataFrame
    _title: str
    _pairs: xr.Dataset

    def summary(self) -> pd.DataFrame:
        """The balance of each term, on average and in the worst imputation.

        Returns
        -------
        pandas.DataFrame
            ``before`` and ``after`` are absolute standardised differences in percent, and the
            ``ks`` columns are Kolmogorov-Smirnov distances, from 0 to 1. Columns that end in
            ``_worst`` are the largest over the imputations, and the others are means. A
            ``Dose`` has absolute correlations in percent, and no ``ks`` columns.

        Examples
        --------
        >>> import bayes_psmi as bp
        >>> result = bp.analyze(bp.datasets.nhefs(), "qsmk", "death", ["sex", "age"])
        >>> bp.balance(result).summary().index.tolist()
        ['sex', 'age']
        """
        return _table(self.draws)

    def by_pair(self) -> pd.DataFrame:
        """The same for every pair of arms, whichever contrasts were estimated.

        Returns
        -------
        pandas.DataFrame
            Indexed by ``(pair, term)``, with the columns of ``summary``.

        Examples
        --------
        >>> import bayes_psmi as bp
        >>> result = bp.analyze(bp.datasets.nhefs(), bp.Arms("exercise"), "death", ["sex", "age"])
        >>> bp.balance(result).by_pair().index.unique("pair").tolist()
        ['1 vs 0', '2 vs 0', '2 vs 1']
        """
        if not self._pairs.sizes["pair"]:
            raise InputError("A dose has no pairs of arms. Use summary(), for its correlations.")
        return _table(self._pairs)

    def __repr__(self) -> str:
        tables = (self.summary().rename(index=printable), self.sample_size)
        return "\n\n".join([self._title, *(t.to_string(formatters=_formats(t)) for t in tables)])

    def _repr_html_(self) -> str:
        tables = (t.to_html(formatters=_formats(t)) for t in (self.summary(), self.sample_size))
        return f"<p>{self._title}</p>{''.join(tables)}"


def _table(draws: xr.Dataset) -> pd.DataFrame:
    columns: dict[str, Array] = {}
    for names in (_MEASURES[:2], _MEASURES[2:]):
        values = {name: np.abs(draws[name].values) for name in names if name in draws}
        columns |= {name: x.mean(axis=0).ravel() for name, x in values.items()}
        columns |= {f"{name}_worst": x.max(axis=0).ravel() for name, x in values.items()}
    levels = {str(dim): list(draws.indexes[dim]) for dim in draws["after"].dims[1:]}
    index = ordered_index(**levels) if len(levels) > 1 else draws.indexes["term"]
    return pd.DataFrame(columns, index=index)


def _formats(table: pd.DataFrame) -> dict[str | int, Callable[[Any], str]]:
    return {name: ("{:.3f}" if name.startswith("ks_") else "{:.1f}").format for name in table}


def balance(result: Result, *, method: str = "MIte", part: str = "all") -> Balance:
    """How the arms differ in each term of the score, before and after weighting or matching.

    A standardised difference is ``100 |m1 - m0| / sqrt((s1^2 + s0^2) / 2)``; under 10 is usually
    accepted. The Kolmogorov-Smirnov distance is the largest gap between the arms' distribution
    functions. It also shows a difference in spread or shape, and an outlier cannot hide it.

    With ``Arms``, a term's figure in each imputation is that of the two arms that differ most, and
    ``by_pair()`` has every pair. With a ``Dose``, it is the weighted correlation with the dose.

    With sampling weights, "before" is weighted by those alone. Entropy and CBPS weights balance the
    terms by construction, so the squares (``age:age``) and products (``age:sex``) of their
    deviations from the mean are shown too. The products are among the first 12 terms that have one
    column each.

    With ``TimeVarying``, the tables are by period. They compare the treated and the untreated among
    those who could have had either treatment then, under the weights of that period's decision.
    They have no Kolmogorov-Smirnov distances, and ``method`` and ``part`` keep their defaults.

    Parameters
    ----------
    result
        What ``analyze`` or ``estimate`` returned.
    method
        Whose weights to check. ``"MIte"`` is judged on each imputed data set. Of the methods of
        comparison, ``"MIps"``, ``"MIpar"`` and ``"MP"`` are judged on the average of those data
        sets, and ``"CC"`` on the complete cases.
    part
        ``"all"`` uses every row. ``"observed"`` or ``"imputed"`` uses, for each term, only the rows
        in which it was observed, or imputed.

    Returns
    -------
    Balance
        Print it, or take its ``summary()`` and ``sample_size``.

    Examples
    --------
    >>> import bayes_psmi as bp
    >>> result = bp.analyze(bp.datasets.nhefs(), "qsmk", "death", ["sex", "age"])
    >>> (bp.balance(result).summary()["after"] < 10).tolist()
    [True, True]
    """
    analysis = analysis_of(result)
    if isinstance(analysis.study, LongData):
        return _by_period(analysis, method, part)
    check_choice("method", method, [name for name, entry in METHODS.items() if entry.adjusts])
    check_choice("part", part, PARTS)
    if method == "CC" and part == "imputed":
        raise InputError('Complete cases have no imputed values. Use part="all".')
    design, columns = (
        balance_design(analysis.study, analysis.options.adjustment),
        analysis.study.columns,
    )
    exposure = analysis.study.exposure
    distances = Distances(exposure, ~design.columns_using(analysis.study.missing))
    found, sizes, pairs = [], [], exposure.pairs
    with one_blas_thread():
        for x, z, weights, base in _data_sets(analysis, design, method):
            counted = (weights if method == "CC" else base) > 0
            used = counted * analysis.study.sampling.weights
            # The treatment's own imbalance, and then that of each pair.
            differences = np.full((len(_MEASURES), 1 + len(pairs), len(x)), np.nan)
            arms = exposure.followers(z)
            blocks: list[tuple[slice, Array | float]] = [(slice(1, None), 1.0)]
            if part != "all":
                seen = (observed_rows(term.variables, columns) for term in design.terms)
                blocks = [
                    (s, rows == (part == "observed"))
                    for s, rows in zip(design.spans, seen, strict=True)
                ]
            for span, kept in blocks:
                weightings = [used * kept, weights * kept]
                terms, binary = x[span], design.binary[span]
                for stage, w in enumerate(weightings):
                    differences[stage, 0, span] = exposure.imbalance(terms, z, w, binary)
                    if pairs:
                        each = standardised_differences(terms, arms * w, binary, pairs)
                        differences[stage, 1:, span] = each
                differences[2:, 1:, span] = distances.by_pair(x, z, weightings, range(len(x))[span])
            differences[2:, 0] = np.fmax.reduce(differences[2:], axis=1)
            found.append(differences)
            sizes.append([kish_sizes(arms * w) for w in (counted, weights)])
    order = _display_order(design, len(analysis.study.design.terms))
    measures = zip(_MEASURES[: 4 if pairs else 2], np.swapaxes(found, 0, 1), strict=False)
    draws = xr.Dataset(
        {name: (("imputation", "pair", "term"), x[..., order]) for name, x in measures},
        {"term": [design.names[j] for j in order]},
    )
    index = pd.Index(exposure.arms, name="arm")
    sample_size = pd.DataFrame(np.mean(sizes, axis=0).T, index, ["rows", "effective"])
    under = f"(%) under {method}" + f", {part} values only" * (part != "all")
    title = f"Standardised differences {under}, and Kolmogorov-Smirnov distances"
    title += ", between the two arms that differ most" * (len(pairs) > 1)
    return Balance(
        draws.isel(pair=0),
        sample_size,
        title if pairs else f"Correlations with the dose {under}",
        draws.isel(pair=slice(1, None)).assign_coords(pair=_pair_names(exposure)),
    )


def _by_period(analysis: Analysis, method: str, part: str) -> Balance:
    if (method, part) != ("MIte", "all"):
        raise InputError(
            "With a treatment that varies over time, balance is judged on the completed data "
            "alone. Leave out method and part."
        )
    found, dims = analysis.draws, ("imputation", "period", "term")
    periods, terms = list(map(plain, found.indexes["period"])), list(found.indexes["balance_term"])
    shape = (len(analysis.imputations), len(periods), len(terms))
    stages = {"before": "imbalance_before", "after": "imbalance"}
    draws = xr.Dataset(
        {stage: (dims, found[name].values.reshape(shape)) for stage, name in stages.items()},
        {"period": periods, "term": terms},
    )
    sizes = {"rows": "deciding", "effective": "deciding_effective_size"}
    sample_size = pd.DataFrame(
        {heading: mean_over_draws(found, name).ravel() for heading, name in sizes.items()},
        ordered_index(period=periods, arm=analysis.study.exposure.arms),
    )
    title = "Standardised differences (%) between the treated and the untreated in each period"
    return Balance(
        draws, sample_size, title, draws.expand_dims(pair=["treated vs control"], axis=1)
    )


def _pair_names(exposure: Treatment) -> list[str]:
    """As the contrast is called, if the pair is one."""
    names = {frozenset(pair): name for name, pair in exposure.contrasts.items()}
    pairs = ((exposure.arms[j], exposure.arms[k]) for j, k in exposure.pairs)
    return [names.get(frozenset((a, b)), f"{a} vs {b}") for a, b in pairs]


def _data_sets(analysis: Analysis, design: Design, method: str) -> Iterator[tuple[Array, ...]]:
    """The design, treatment, weights and sampling weights of each data set that is judged."""
    imputations, treatment = analysis.imputations, analysis.study.treatment
    if method == "MIte":
        each = analysis.each_weighted(design)
        yield from ((d.matrix, d.z, d.weights.values, d.base) for d in each)
        return
    weights = analysis.comparison_weights(method)
    total = np.zeros((len(design.names), weights.size))
    for completed in each_completed(imputations, design):
        total += completed.matrix
    yield total / len(imputations), completed.values[treatment], weights, analysis.study.certain


def _display_order(design: Design, score_terms: int) -> list[int]:
    """Columns without the intercept, each reference level just before its column's others."""
    others = list(zip(design.terms[score_terms:], design.spans[score_terms:], strict=True))
    references = {term.label: span.start for term, span in others if term.is_plain}
    order = []
    for term, span in zip(design.terms[:score_terms], design.spans, strict=False):
        order += [references[term.label]] if term.label in references else []
        order += range(span.start, span.stop)
    return order + [span.start for term, span in others if not term.is_plain]
