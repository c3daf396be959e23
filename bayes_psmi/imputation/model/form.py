"""What an imputation model has besides its regressions on the propensity score's terms."""

from dataclasses import dataclass

from bayes_psmi.imputation.priors.stated import (
    Prior,
    Priors,
    default_classes,
    incomplete_in_outcome,
)


@dataclass(frozen=True, kw_only=True)
class Form:
    """A saved result holds its form, and is rebuilt in it whatever ``of`` would now choose.

    Attributes
    ----------
    curves
        Whether the columns' shapes are learned, and each numeric confounder has a curve.
    products
        Whether products of confounders are added.
    unshrunken_subgroups
        Whether the treatment's products with a confounder's levels are exempt from a learned SD.
    shrinks_incomplete
        Whether the slopes on the most incomplete confounders have the prior ``incomplete``.
    outcome_prior
        What takes the place of that prior in the outcome's submodels, if anything does.
    """

    curves: bool
    products: bool
    unshrunken_subgroups: bool
    shrinks_incomplete: bool
    outcome_prior: Prior | None

    @classmethod
    def of(cls, priors: Priors, flexible: bool | str) -> "Form":
        """A prior that the user states is for its whole class, even if it equals the default."""
        defaults, is_full = default_classes(priors), flexible is True
        in_outcome = incomplete_in_outcome(priors)
        return cls(
            curves=bool(flexible),
            products=is_full,
            unshrunken_subgroups=is_full and "interactions" in defaults,
            shrinks_incomplete="incomplete" not in defaults
            or (is_full and "coefficients" in defaults),
            outcome_prior=None if in_outcome is priors.incomplete else in_outcome,
        )

    @property
    def flexible(self) -> bool | str:
        """The option that asks for these curves and products."""
        return self.products or (self.curves and "additive")
