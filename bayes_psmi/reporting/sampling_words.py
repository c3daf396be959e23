"""The run of the sampler and its convergence, in the words of a methods section."""

from collections.abc import Iterator

from bayes_psmi.checks.convergence import Convergence, rhat_words
from bayes_psmi.imputation.imputed_data import ImputedData
from bayes_psmi.imputation.run.rounds import most_draws
from bayes_psmi.imputation.sources import SampledModel
from bayes_psmi.messages import counted
from bayes_psmi.messages.references import cite
from bayes_psmi.numerics.arrays import Array
from bayes_psmi.reporting.request import Request


def convergence(request: Request) -> Iterator[str]:
    found = request.analysis.convergence
    if not found.parts:
        if request.analysis.imputations.source.has_chains:
            yield "The chains' convergence could not be checked."
        return
    yield f"We checked convergence by the rank-normalised split R-hat {cite('R-hat')}."
    yield from _rhats(found)
    if len(found.parts) > 1:
        yield f"The limits allow for the numbers of draws and of quantities{found.why_two_limits}."
    if found.failed:
        yield "So the chains had not converged."
    elif found.is_cut_short:
        yield (
            "A run must pass a stricter check to end early or after a failed one, and this run had "
            "not, so the chains had not been shown to converge."
        )
    elif any(note.code == "not_converged" for note in request.analysis.notes):
        yield "The release that ran the chains had another check, by which they had not converged."
    if found.effect:
        yield f"The effects' smallest effective sample size was {found.ess:,.0f}."


def _rhats(found: Convergence) -> Iterator[str]:
    model = "the model's parameters and the mean imputed values"
    if found.model and found.checked > found.draws:
        yield (
            f"Over {model}, the largest R-hat was {rhat_words(found.model)}, in all "
            f"{found.checked:,} draws of each chain."
        )
        if found.effect:
            yield (
                f"The effects were estimated only in the {found.draws:,} draws of each chain that "
                f"we kept, where R-hat varies more by chance; their largest was "
                f"{rhat_words(found.effect)}."
            )
        return
    largest, *others = found.parts
    covered = ["the estimated effects"] * bool(found.effect) + [model] * bool(found.model)
    yield f"Over {', '.join(covered)}, the largest R-hat was {rhat_words(largest)}."
    for other in others:
        among = "the effects alone" if other is found.effect else "all but the effects"
        yield f"Over {among} it was {rhat_words(other)}."


def run(imputations: ImputedData, model: SampledModel) -> Iterator[str]:
    settings, stats = model.settings, imputations.idata["sample_stats"]
    sampler = "PyMC's own samplers"
    if settings.sampler == "auto" and model.delegation.kept(model.structure):
        others = "PyMC's own steps" if model.additions.densities else "the No-U-Turn sampler"
        sampler = f"a blocked Gibbs sampler{f' and {others}' * (not model.is_fast)} in PyMC"
    tune, thin = (_span(stats.variables[name].values) for name in ("tuning_sweeps", "sweeps"))
    varies = ", as set for each chain" if "to" in tune + thin else ""
    unit, pilot = "iteration" if thin == "1" else "iterations", ""
    if "pilot_sweeps" in stats:
        sweeps = _span(stats.variables["pilot_sweeps"].values)
        pilot = f" The sampler had first been tuned in a pilot run of {sweeps} iterations."
    yield (
        f"We drew {len(imputations):,} imputations with {sampler}: "
        f"{counted(settings.chains, 'chain')} of {counted(settings.draws, 'draw')}, with a "
        f"warm-up of {tune} and a thinning interval of {thin} {unit}{varies}.{pilot}"
    )
    yield from _length(imputations, model)


def _length(imputations: ImputedData, model: SampledModel) -> Iterator[str]:
    """How the run's length was chosen. Earlier releases, which record no doublings, fixed it."""
    stats, settings = imputations.idata["sample_stats"], model.settings
    if "doublings" not in stats:
        return
    if stats.attrs.get("draws") == "auto":
        yield (
            "The number of imputations was not fixed in advance: it was to be raised, up to "
            f"{most_draws(settings.chains) * settings.chains:,}, until the chains agreed and the "
            "Monte Carlo error was under a tenth of the standard error."
        )
        if stats.attrs["checked_draws"] > _first_draws(imputations):
            yield "Those that we kept were evenly spaced among a larger number of draws."
    if settings.tune is None and settings.thin is None:
        doublings = int(stats["doublings"].max())
        times = {1: "once", 2: "twice"}.get(doublings, f"{doublings} times")
        yield (
            "The run was set to go on until it passed the check of convergence, with its thinning "
            "interval doubled each time and its earliest draws taken as warm-up; "
            + (f"the interval was doubled {times}." if doublings else "no doubling was made.")
        )
    if "max_time" in stats.attrs:
        limit = stats.attrs["max_time"]
        yield f"It was stopped at a time limit of {limit:,g} seconds, before it had settled."
    if added := settings.draws - _first_draws(imputations):
        yield f"The last {counted(added, 'draw')} of each chain came from extending it afterwards."


def _first_draws(imputations: ImputedData) -> int:
    """Of each chain, before any extension."""
    stats = imputations.groups["sample_stats"]
    return int((stats["extension"][0] == 0).sum()) if "extension" in stats else stats.sizes["draw"]


def _span(values: Array) -> str:
    low, high = int(values.min()), int(values.max())
    return f"{low:,}" if low == high else f"{low:,} to {high:,}"
