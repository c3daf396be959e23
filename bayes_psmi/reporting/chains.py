"""ArviZ's trace and rank plots of the effect."""

import inspect
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from bayes_psmi.arrays import Array
from bayes_psmi.checks.convergence import LEAST_DRAWS
from bayes_psmi.errors import InputError
from bayes_psmi.estimation.rubin import SAMPLE
from bayes_psmi.outcomes.measures import MEASURES
from bayes_psmi.reporting.forest import effect_measures
from bayes_psmi.reporting.imputed_values import require_imputed
from bayes_psmi.reporting.layout import top_legend
from bayes_psmi.reporting.style import GREY, PALETTE, new_figure, styled
from bayes_psmi.results.result import Result, analysis_of

_LINES: tuple[Any, ...] = ("-", "--", ":", "-.")
_MOST_NAMED = 6
_ENVELOPE = 0.99


@styled()
def plot_trace(result: Result) -> Figure:
    """The risk or mean difference in each imputation, by chain. Good chains overlap."""
    require_imputed(result)
    title, draws = _effect(result)
    figure = _draw("plot_trace", draws, "Chain", visuals={"divergence": False})
    figure.axes[0].set(title="", xlabel="Draw", ylabel=title.capitalize())
    figure.axes[0].locator_params(axis="x", integer=True)
    return figure


def can_rank(result: Result) -> bool:
    """Whether there are enough draws to compare the chains, or the halves of a lone one."""
    chains, draws = analysis_of(result).imputations.shape
    return draws >= LEAST_DRAWS * (2 if chains == 1 else 1)


@styled()
def plot_rank(result: Result) -> Figure:
    """Each chain's ranks of the risk or mean difference, as their ECDF minus the uniform one.

    A good chain stays within its 99% envelope. A lone chain is judged by its two halves.
    """
    import arviz_plots

    require_imputed(result)
    if not can_rank(result):
        raise InputError(
            f"A rank plot needs {LEAST_DRAWS} draws in each chain, or {2 * LEAST_DRAWS} in a lone "
            f"one, and this result has {result.draws.sizes['draw']}. Use more draws."
        )
    (title, draws), piece = _effect(result), "Chain"
    if len(draws) == 1:
        draws, piece = draws[0, draws.shape[1] % 2 :].reshape(2, -1), "Half"
    options: dict[str, Any] = {"ci_prob": _ENVELOPE}
    if "envelope_prob" in inspect.signature(arviz_plots.plot_rank).parameters:  # ArviZ 1
        options = {"envelope_prob": _ENVELOPE, "method": "envelope", "thin": False}
    visuals = {"remove_axis": False, "credible_interval": {"color": GREY, "alpha": 0.15}}
    # ArviZ's joint envelope of two chains spans all that is possible, so each is judged alone.
    stats = {"ecdf_pit": {"n_chains": 1}}
    figure = _draw("plot_rank", _ranks(draws), piece, visuals=visuals, stats=stats, **options)
    figure.axes[0].set(
        title="",
        xlabel=f"Fractional rank of the {title} (shaded: {_ENVELOPE:.0%} envelope)",
        ylabel="ECDF minus uniform",
    )
    return figure


def _ranks(draws: Array) -> Array:
    """Ties are broken at random: a few discrete gaps give few distinct effects, with no fault."""
    chance = np.random.default_rng(0).random(draws.size)
    return np.lexsort((chance, draws.ravel())).argsort().reshape(draws.shape).astype(float)


def _effect(result: Result) -> tuple[str, Array]:
    lead = effect_measures(result)[0]
    return MEASURES[lead].title, result.draws["estimate"].sel(measure=lead).values


def _draw(plot: str, draws: Array, piece: str, **options: Any) -> Figure:
    """Have ArviZ draw on a figure of ours, since one of its own would be left open in pyplot."""
    import arviz_plots

    chains = range(len(draws))
    colours = [PALETTE[k % len(PALETTE)] for k in chains]
    lines = [_LINES[k % len(_LINES)] for k in chains]
    coords = {dim: np.arange(size) for dim, size in zip(SAMPLE, draws.shape, strict=True)}
    posterior, figure = xr.Dataset({"effect": (SAMPLE, draws)}, coords), new_figure(2.4)
    canvas = {
        "/": xr.Dataset({"figure": np.array(figure, dtype=object)}),
        "plot": xr.Dataset({"effect": np.array(figure.subplots(), dtype=object)}),
    }
    collection = arviz_plots.PlotCollection(
        posterior,
        xr.DataTree.from_dict(canvas),
        aes={"color": ["chain"], "linestyle": ["chain"]},
        backend="matplotlib",
        color=colours,
        linestyle=lines,
    )
    tree = xr.DataTree.from_dict({"posterior": posterior})
    getattr(arviz_plots, plot)(
        tree, sample_dims=list(SAMPLE), plot_collection=collection, backend="matplotlib", **options
    )
    for line in figure.axes[0].lines:
        line.set_linewidth(1)
    if 1 < len(draws) <= _MOST_NAMED:
        keys = (Line2D([], [], color=colours[k], linestyle=lines[k]) for k in chains)
        top_legend(figure, [(key, f"{piece} {k}") for k, key in enumerate(keys)])
    return figure
