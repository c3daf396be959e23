"""ArviZ's trace and rank plots of the effect."""

import inspect
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from bayes_psmi.effects.measures import measure_of
from bayes_psmi.effects.rubin import SAMPLE
from bayes_psmi.imputation.mixing import LEAST_DRAWS
from bayes_psmi.messages import InputError
from bayes_psmi.messages.numbers import sentence_case
from bayes_psmi.numerics.arrays import Array
from bayes_psmi.reporting.imputed_values import require_imputed
from bayes_psmi.reporting.layout import top_legend
from bayes_psmi.reporting.style import GREY, LINES, PALETTE, label, panel, styled
from bayes_psmi.reporting.targets import chosen_targets, effects_of
from bayes_psmi.results.result import Result, analysis_of

_MOST_NAMED = 6
_ENVELOPE = 0.99
_HEIGHT = 2.4


@styled()
def plot_trace(
    result: Result,
    *,
    measure: str | None = None,
    contrast: str | None = None,
    ax: Axes | None = None,
) -> Figure:
    """Plot the effect in each imputation, by chain. Good chains overlap.

    Parameters
    ----------
    result
        What ``analyze`` or ``estimate`` returned.
    measure
        Such as ``"HR"``. By default the leading one. A ratio is shown as its logarithm.
    contrast
        With ``Arms`` or a ``Dose``, such as ``"B vs A"``. By default the first.
    ax
        Axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.figure.Figure
        The figure that holds the plot. ``plt.show()`` and ``plt.savefig()`` find a new one.

    Examples
    --------
    >>> import bayes_psmi as bp
    >>> options = {"draws": 10, "chains": 2, "cores": 1, "random_seed": 1, "progressbar": False}
    >>> result = bp.analyze(bp.datasets.nhefs(), "qsmk", "death", ["age", "income"], **options)
    >>> bp.plot_trace(result).axes[0].get_ylabel()
    'Risk difference'
    """
    require_imputed(result)
    title, draws = _effect(result, measure, contrast)
    figure, axes = panel(ax, _HEIGHT)
    _draw(axes, "plot_trace", draws, visuals={"divergence": False})
    _name_lines(ax or figure, len(draws), "Chain")
    axes.set(title="", xlabel="Draw", ylabel=label(sentence_case(title), 26))
    axes.locator_params(axis="x", integer=True)
    return figure


def can_rank(result: Result) -> bool:
    """Whether there are enough draws to compare the chains, or the halves of a lone one."""
    chains, draws = analysis_of(result).imputations.shape
    return draws >= LEAST_DRAWS * (2 if chains == 1 else 1)


@styled()
def plot_rank(
    result: Result,
    *,
    measure: str | None = None,
    contrast: str | None = None,
    ax: Axes | None = None,
) -> Figure:
    """Plot each chain's ranks of the effect, as their ECDF minus the uniform one.

    A good chain stays within its 99% envelope. A lone chain is judged by its two halves.

    Parameters
    ----------
    result
        What ``analyze`` or ``estimate`` returned.
    measure
        Such as ``"HR"``. By default the leading one. A ratio is shown as its logarithm.
    contrast
        With ``Arms`` or a ``Dose``, such as ``"B vs A"``. By default the first.
    ax
        Axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.figure.Figure
        The figure that holds the plot. ``plt.show()`` and ``plt.savefig()`` find a new one.

    Examples
    --------
    >>> import bayes_psmi as bp
    >>> options = {"draws": 10, "chains": 2, "cores": 1, "random_seed": 1, "progressbar": False}
    >>> result = bp.analyze(bp.datasets.nhefs(), "qsmk", "death", ["age", "income"], **options)
    >>> len(bp.plot_rank(result).axes)
    1
    """
    import arviz_plots

    require_imputed(result)
    if not can_rank(result):
        raise InputError(
            f"A rank plot needs {LEAST_DRAWS} draws in each chain, or {2 * LEAST_DRAWS} in a lone "
            f"one, and this result has {result.draws.sizes['draw']}. Use more draws."
        )
    (title, draws), piece = _effect(result, measure, contrast), "Chain"
    if len(draws) == 1:
        draws, piece = draws[0, draws.shape[1] % 2 :].reshape(2, -1), "Half"
    options: dict[str, Any] = {"ci_prob": _ENVELOPE}
    if "envelope_prob" in inspect.signature(arviz_plots.plot_rank).parameters:  # ArviZ 1
        options = {"envelope_prob": _ENVELOPE, "method": "envelope", "thin": False}
    visuals = {"remove_axis": False, "credible_interval": {"color": GREY, "alpha": 0.15}}
    # ArviZ's joint envelope of two chains spans all that is possible, so each is judged alone.
    stats = {"ecdf_pit": {"n_chains": 1}}
    figure, axes = panel(ax, _HEIGHT)
    _draw(axes, "plot_rank", _ranks(draws), visuals=visuals, stats=stats, **options)
    _name_lines(ax or figure, len(draws), piece)
    axes.set(
        title="",
        xlabel=label(f"Fractional rank of the {title} (shaded: {_ENVELOPE:.0%} envelope)", 100),
        ylabel="Cumulative share,\nless that expected",
    )
    return figure


def _ranks(draws: Array) -> Array:
    """Ties are broken at random: a few discrete gaps give few distinct effects, with no fault."""
    chance = np.random.default_rng(0).random(draws.size)
    return np.lexsort((chance, draws.ravel())).argsort().reshape(draws.shape).astype(float)


def traceable(result: Result) -> list[str]:
    """The effects that could be computed in every imputation."""
    draws, effects = result.draws["estimate"], effects_of(result.draws.indexes["measure"])
    return [name for name in effects if draws.sel(measure=name).notnull().all()]


def _effect(result: Result, measure: str | None, contrast: str | None) -> tuple[str, Array]:
    chosen = chosen_targets(effects_of(result.draws.indexes["measure"]), measure, contrast)
    measure = next((x for x in traceable(result) if x in chosen), chosen[0])
    title = "log " * measure_of(measure).ratio + analysis_of(result).study.kind.title(measure)
    draws = result.draws["estimate"].sel(measure=measure).values
    if np.isnan(draws).any():
        raise InputError(f"The {title} could not be computed. See result.notes for the reason.")
    return title, draws


def _looks(chains: int) -> dict[str, list[Any]]:
    return {
        "color": [PALETTE[k % len(PALETTE)] for k in range(chains)],
        "linestyle": [LINES[k % len(LINES)] for k in range(chains)],
    }


def _draw(axes: Axes, plot: str, draws: Array, **options: Any) -> None:
    """Have ArviZ draw on these axes, in place of a figure of its own."""
    import arviz_plots

    coords = {dim: np.arange(size) for dim, size in zip(SAMPLE, draws.shape, strict=True)}
    posterior, earlier = xr.Dataset({"effect": (SAMPLE, draws)}, coords), len(axes.lines)
    canvas = {
        "/": xr.Dataset({"figure": np.array(axes.figure, dtype=object)}),
        "plot": xr.Dataset({"effect": np.array(axes, dtype=object)}),
    }
    collection = arviz_plots.PlotCollection(
        posterior,
        xr.DataTree.from_dict(canvas),
        aes={"color": ["chain"], "linestyle": ["chain"]},
        backend="matplotlib",
        **_looks(len(draws)),
    )
    tree = xr.DataTree.from_dict({"posterior": posterior})
    getattr(arviz_plots, plot)(
        tree, sample_dims=list(SAMPLE), plot_collection=collection, backend="matplotlib", **options
    )
    for line in axes.lines[earlier:]:
        line.set_linewidth(1)


def _name_lines(owner: Figure | Axes, chains: int, piece: str) -> None:
    if 1 < chains <= _MOST_NAMED:
        looks = zip(*_looks(chains).values(), strict=True)
        keys = (Line2D([], [], color=colour, linestyle=line) for colour, line in looks)
        top_legend(owner, [(key, f"{piece} {k}") for k, key in enumerate(keys)])
