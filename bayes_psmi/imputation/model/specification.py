"""All that defines an imputation model, without PyMC, and how it reads in print."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from textwrap import TextWrapper, fill

import numpy as np

from bayes_psmi.formula.terms import Term
from bayes_psmi.imputation.families.base import Decimals
from bayes_psmi.imputation.model.assembly import build_structure
from bayes_psmi.imputation.model.curves import is_curve
from bayes_psmi.imputation.model.form import Form
from bayes_psmi.imputation.model.layout import Layout
from bayes_psmi.imputation.model.longitudinal.assembly import build_long_structure
from bayes_psmi.imputation.model.outcome_notes import outcome_notes
from bayes_psmi.imputation.model.products import is_product
from bayes_psmi.imputation.model.structure import Structure
from bayes_psmi.imputation.model.submodel import Submodel
from bayes_psmi.imputation.priors.stated import (
    PRIOR_CLASSES,
    Prior,
    Priors,
    default_classes,
    for_rigid_model,
    hyperprior,
)
from bayes_psmi.messages import (
    Message,
    Note,
    chained,
    counted,
    printable,
    remark,
    say,
    voiced,
)
from bayes_psmi.numerics.arrays import one_blas_thread
from bayes_psmi.outcomes.base import Outcome
from bayes_psmi.study.data import StudyData
from bayes_psmi.study.longitudinal.data import LongData

_MOSTLY = 2 / 3
_APART = ("stratum", "cluster_mean", "first", "continuing")
_ORDERED = "use an ordered Categorical"
_FAMILY_WORDS = {
    "bernoulli": "Bernoulli",
    "negative_binomial": "negative binomial",
    "sinh_arcsinh": "sinh-arcsinh",
    "two_part": "two-part",
    "two_part_empirical": "two-part empirical",
}


@dataclass(frozen=True, eq=False)
class Specification:
    """``families`` holds only those that the user asked for; the structure has them all."""

    study: StudyData
    priors: Priors
    families: Mapping[str, str]
    include_outcome: bool
    flexible: bool | str

    @classmethod
    def restored(
        cls,
        study: StudyData,
        priors: Priors,
        families: Mapping[str, str],
        include_outcome: bool,
        form: Form,
        used: Mapping[str, str],
    ) -> "Specification":
        """With the families that were ``used``, whatever this release would choose by itself."""
        found = cls(study, priors, families, include_outcome, form.flexible)
        vars(found)["form"] = form
        vars(found)["structure"] = found._build(used)
        return found

    def under(self, priors: Priors) -> "Specification":
        """The model that the same options give with other priors."""
        priors = priors if self.flexible else for_rigid_model(priors)
        return Specification(self.study, priors, self.families, self.include_outcome, self.flexible)

    @cached_property
    def form(self) -> Form:
        return Form.of(self.priors, self.flexible)

    @cached_property
    def structure(self) -> Structure:
        return self._build(self.families)

    def _build(self, families: Mapping[str, str]) -> Structure:
        with one_blas_thread():
            if isinstance(study := self.study, LongData):
                return build_long_structure(
                    study, self.include_outcome, self.priors, families, self.form
                )
            return build_structure(self.layout, self.priors, families, self.form)

    @cached_property
    def layout(self) -> Layout:
        """A prior for a term of the arms is for their differences from the reference."""
        name = self.study.treatment
        is_stated = any(
            name in key or key[1].startswith((f"{name}:", f"{name}[")) for key in self.priors.terms
        )
        return Layout(self.study.modelled, self.include_outcome, is_stated)

    def submodels_of(self, kind: Outcome) -> list[int]:
        """The positions of those that model an outcome. For an event, their hazards add up."""
        name, transitions = kind.column.name, self.layout.follow_up.transitions
        if not kind.causes:
            return self.structure.parts.get(name, [])[-1:]
        own = {label for label, each in transitions.items() if (name, kind.event) in each.events}
        return [i for i, each in enumerate(self.structure.submodels) if each.label in own]

    def notes(self) -> Iterator[Note]:
        structure = self.structure
        yield from outcome_notes(self.layout, self.priors)
        dictated = self.layout.follow_up.families
        if chosen := [n for n in structure.imputed if n not in (*self.families, *dictated)]:
            yield remark(
                "chosen_families",
                "Distributions (families) chosen from the data for imputing: {each}.",
                each=chained((_family_for(n, structure.families[n]) for n in chosen), ", "),
            )
        yield from self._roundings()
        yield from self._assumed_orders()
        yield from self._sampling_notes()
        for name in self.layout.study.score_variables:
            share = structure.columns[name].gaps.size / structure.rows
            if share > _MOSTLY and not self.flexible:
                yield remark(
                    "absorbed_curvature",
                    "{name:column} is missing in {share:figure|.0%} of rows, so its imputed values "
                    "can absorb non-linear effects of other confounders that the propensity score "
                    "leaves out. Check that the effect holds with splines of the main confounders.",
                    name=name,
                    share=share,
                )
        if "incomplete" not in default_classes(self.priors) and not self.shrunken_terms:
            yield remark(
                "unused_prior",
                "The prior for incomplete applies to no coefficient here. It is for terms that are "
                "at least a tenth missing, and have no prior of their own.",
            )
        if constant := [name for name in self.study.auxiliary if name not in structure.fitted]:
            yield remark(
                "constant_auxiliary",
                "The auxiliary variable {names:columns} is constant, so it is left out.",
                names=constant,
            )
        if slow := [submodel for submodel in structure.submodels if not submodel.is_fast]:
            priors = {str(g.prior) for sub in slow for g in sub.groups if not g.is_fast}
            yield remark(
                "slow_prior",
                "The fast sampler does not support {priors:text} here, so the parameters for "
                "{names:columns} are sampled by the slower No-U-Turn sampler (NUTS).",
                priors=", ".join(sorted(priors)),
                names=[submodel.label for submodel in slow],
            )

    def _sampling_notes(self) -> Iterator[Note]:
        sampling, submodels = self.study.sampling, self.structure.submodels
        by_row = [s.column for s in submodels if s.column in sampling.shared and s.owners is None]
        if by_row:
            yield remark(
                "rows_taken_as_independent",
                "{names:columns} is constant within the clusters, but is tied to columns that are "
                "not, so the imputation model takes its rows as independent.",
                names=dict.fromkeys(by_row),
            )
        groupings = [s.intercepts.grouping for s in submodels if s.intercepts]
        has_strata = sampling.strata in groupings or self.has("stratum")
        if sampling.strata is not None and groupings and not has_strata:
            yield remark(
                "absorbed_strata",
                "The imputation model has no separate terms for the strata: the clusters' random "
                "intercepts absorb the differences between them.",
            )

    def _roundings(self) -> Iterator[Note]:
        places: dict[int, list[str]] = {}
        for name in self.structure.imputed:
            if isinstance(rounding := self.structure.fitted[name].rounding, Decimals):
                places.setdefault(rounding.places, []).append(name)
        for count, names in places.items():
            yield remark(
                "rounded_imputations",
                "Imputations of {names:columns} {rounded:text}, like the observed values.",
                names=names,
                rounded=f"have {counted(count, 'decimal')}" if count else "are whole numbers",
            )

    def has(self, kind: str) -> bool:
        """Whether any submodel has coefficients of a kind, such as "curve"."""
        return any(_labels(submodel, kind) for submodel in self.structure.submodels)

    @property
    def unshrunken(self) -> bool:
        """Whether some interactions with the treatment are exempt from their learned SD."""
        pairs = ((sub, group) for sub in self.structure.submodels for group in sub.groups)
        return any(np.any(g.unshrunken) and g.name == f"{sub.name}_interaction" for sub, g in pairs)

    @property
    def shrunken_terms(self) -> list[str]:
        """The names of the design's columns that have the prior ``incomplete`` anywhere."""
        if not self.form.shrinks_incomplete:
            return []
        found = (
            label
            for submodel in self.structure.submodels
            for group, _ in submodel.shrunken
            if group.name == f"{submodel.name}_coef"
            for label, is_exempt in np.broadcast(_labels(submodel, "coef"), group.unshrunken)
            if not is_exempt
        )
        return list(dict.fromkeys(map(str, found)))

    @property
    def outcome_prior(self) -> Prior | None:
        """What takes the place of ``incomplete`` in the outcome's submodels, if anything does."""
        return self.form.outcome_prior if self.include_outcome and self.shrunken_terms else None

    def shrinks_effect_by(self, name: str, outcome: str | None = None) -> bool:
        """Whether a column's products with the treatment are under a learned SD for an outcome."""
        own = self.structure.design.columns_within(frozenset([name]))

        def shrinks(submodel: Submodel) -> bool:
            learned = np.concatenate([np.empty(0, int), *(g.learned for g, _ in submodel.shrunken)])
            places = submodel.filled[learned[learned < submodel.coefficients]]
            rows, columns = np.divmod(places, submodel.width)
            return bool(own[columns[rows >= submodel.likelihood.predictors]].any())

        indices = self.submodels_of(self.study.focused(outcome).kind)
        return any(shrinks(self.structure.submodels[index]) for index in indices)

    @property
    def prior_classes(self) -> list[str]:
        """The classes of priors to show: those that every model has, and others if it uses them."""
        submodels = self.structure.submodels
        shaped = any(x.likelihood.varying_spread and x.likelihood.shapes for x in submodels)
        used = {
            "incomplete": bool(self.shrunken_terms),
            "curves": self.has("curve") or self.has("cluster_mean"),
            "products": self.has("product"),
            "spreads": shaped,
            "shapes": shaped,
            "clusters": self.has("stratum") or any(sub.intercepts for sub in submodels),
        }
        return [kind for kind in PRIOR_CLASSES if used.get(kind, True)]

    def _assumed_orders(self) -> Iterator[Note]:
        """Ordinal columns whose labels came without an order."""
        for name, family in self.structure.families.items():
            column = self.structure.columns[name]
            labels = [level for level in column.levels or () if isinstance(level, str)]
            if family != "ordinal" or column.ordered or len(labels) < 3:
                continue
            order = chained((say("{x:level|name}", x=x, name=name) for x in labels), " < ")
            text = say(
                "The levels of {name:column} are taken in the order {x}.", name=name, x=order
            )
            is_doubtful = labels == sorted(labels)
            remedy = say(
                " That is only their alphabetical order. If it is wrong, {how}, or start each "
                "label with a number.",
                how=voiced(_ORDERED, "give their order with {levels=}", _ORDERED),
            )
            yield Note("assumed_order", text + remedy * is_doubtful, warning=is_doubtful)

    def describe(self) -> str:
        priors = self.priors
        lines = [
            f"Imputation model: {len(self.structure.submodels)} submodels, each conditional on the "
            "variables above it" + " and on the person's past" * bool(self.structure.histories)
        ]
        for submodel in self.structure.submodels:
            lines += self._describe(submodel)
        lines.append("Priors, on the standardised scale")
        for kind in self.prior_classes:
            lines.append(f"  {kind:13s} {getattr(priors, kind)}")
            if kind == "incomplete":
                terms, indent = printable(", ".join(self.shrunken_terms)), 16 * " "
                text = f"for {terms}, in the treatment's and outcome's submodels"
                lines.append(fill(text, 96, initial_indent=indent, subsequent_indent=indent))
                if (other := self.outcome_prior) is not None:
                    lines.append(f"{indent}but sigma ~ {hyperprior(other)} in the outcome's")
            if kind == "interactions" and self.unshrunken:
                lines.append(f"  {'':13s} but sigma=1 for the levels of categorical confounders")
        if priors.terms:
            lines.append("Priors, in the data's units")
            lines += [f"  {key!r}  {prior}" for key, prior in priors.terms.items()]
        return "\n".join(lines)

    def _describe(self, submodel: Submodel) -> list[str]:
        design = self.structure.design
        pairs = zip(design.terms, design.spans, strict=True)
        filled = set(submodel.filled % submodel.width)
        used = [term for term, span in pairs if filled.intersection(range(span.start, span.stop))]
        apart = [x for kind in _APART for x in _labels(submodel, kind)]
        plain = [term for term in used if not is_curve(term) and term.names[0] not in apart]
        basis = submodel.basis
        curve = [term for term in plain if basis and term.variables == {self.study.treatment}]
        terms = straight = " + ".join(term.label for term in plain if term not in curve) or "1"
        if basis and [term.label for term in curve] in ([], [basis.label]):
            terms = f"{basis.label} * ({straight})"
        elif basis:
            terms = " + ".join([*(t.label for t in curve), straight, f"{basis.label}:({straight})"])
        terms += "".join(f" + {_added_label(term)}" for term in used if term not in plain)
        if submodel.intercepts is not None:
            terms += f" + (1 | {submodel.intercepts.grouping.name})"
        formulas = [f"~ {terms}"]
        if first := _labels(submodel, "spread_first"):
            formulas.append(f"log SD ~ {first[0]}")
        elif submodel.likelihood.varying_spread:
            formulas.append(f"log SD ~ {f'{basis.label} + ' if basis else ''}{straight}")
        gaps = f"{submodel.gaps.size:,} missing" if submodel.gaps.size else "complete"
        limited = ", within limits" * (submodel.limits is not None)
        unit = "person" if self.structure.histories else "cluster"
        limited += f", one row for each {unit}" * (submodel.owners is not None)
        if condition := self.study.conditions.get(submodel.column):
            limited += f", where {printable(condition.text)}"
        heading = f"  {printable(submodel.label)}: {submodel.part.description}, {gaps}{limited}"
        wrapper = TextWrapper(96, initial_indent="    ", subsequent_indent="      ")
        return [heading, *(wrapper.fill(printable(formula)) for formula in formulas)]


def _family_for(name: str, family: str) -> Message:
    words = voiced("{key}", reader="{words}", key=family, words=_FAMILY_WORDS.get(family, family))
    return say("{family} for {name:column}", family=words, name=name)


def _added_label(term: Term) -> str:
    """An added product must not be taken for one of the score's."""
    factors = ", ".join(factor.label for factor in term.factors)
    return f"product({factors})" if is_product(term) else term.label


def _labels(submodel: Submodel, kind: str) -> list[str]:
    """The names of the design's columns that have a coefficient of that kind in a submodel."""
    name = f"{submodel.name}_{kind}"
    return next((group.dims[f"{name}_dim"] for group in submodel.groups if group.name == name), [])
