"""How long a chain warms up, and how far apart its kept draws are."""

from dataclasses import dataclass

from bayes_psmi.imputation.sampler.settings import Settings

_NUTS_TUNE = 500


@dataclass(frozen=True)
class Schedule:
    """A warm-up of ``tune`` sweeps, lengthened until it spans ``extend`` autocorrelation times.

    Without ``thin``, kept draws are ``spacing`` times as far apart as the slowest parameter needs.
    ``draws`` is the number that this tuning will serve.
    """

    tune: int
    extend: int
    thin: int | None
    spacing: int
    draws: int

    @classmethod
    def of(cls, settings: Settings, *, fast: bool) -> "Schedule":
        """Unless the ``fast`` step has every variable, it is PyMC that does the thinning."""
        draws, tune, thin = settings.draws, settings.tune, settings.thin
        if not fast:
            return cls(_NUTS_TUNE if tune is None else tune, 0, 1, 1, 0)
        # In a short run each draw must count, and further sweeps cost less than the warm-up.
        spacing = 2 if thin is None and draws <= 20 else 1
        if tune is not None:
            return cls(tune, 0, thin, spacing, 0)
        # A long run repays a closer look at how fast the chain mixes.
        served = 0 if thin else settings.chains * draws
        return cls(min(max(draws, 36), 50), 6 if draws < 50 else 10, thin, spacing, served)
