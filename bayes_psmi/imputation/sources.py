"""Where a set of imputations came from: one type for each source."""

from dataclasses import dataclass
from typing import ClassVar

from bayes_psmi.imputation.model.additions import Additions
from bayes_psmi.imputation.model.specification import Specification
from bayes_psmi.imputation.model.structure import Structure
from bayes_psmi.imputation.run.controls import MAX_TIME
from bayes_psmi.imputation.sampler.delegation import Delegation
from bayes_psmi.imputation.sampler.settings import Settings


class Source:
    name: ClassVar[str]
    """As it is saved."""
    has_chains: ClassVar[bool] = False
    """Whether the imputations are draws of Markov chains, whose convergence must be checked."""


class NothingImputed(Source):
    """The analysis needs no cell that is missing."""

    name = "complete"


class ExternalFrames(Source):
    """Independent completed data sets, from ``Imputations.from_frames``."""

    name = "frames"


class ExternalPosterior(Source):
    """The draws of the user's own model, from ``Imputations.from_idata``."""

    name = "idata"
    has_chains = True


@dataclass(frozen=True, eq=False)
class SampledModel(Source):
    """The draws of an ``ImputationModel``."""

    specification: Specification
    settings: Settings
    additions: Additions
    max_time: float = MAX_TIME
    """That of its run, to which any refit keeps too."""

    name = "model"
    has_chains = True

    @property
    def structure(self) -> Structure:
        return self.specification.structure

    @property
    def delegation(self) -> Delegation:
        return Delegation.of(self.structure, self.additions.touched)

    @property
    def is_fast(self) -> bool:
        """Whether the fast step does all the sampling."""
        return self.settings.sampler == "auto" and not (self.delegation or self.additions.densities)
