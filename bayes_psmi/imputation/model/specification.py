"""All that defines an imputation model, without PyMC, and how it reads in print."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from textwrap import fill

from bayes_psmi.arrays import one_blas_thread
from bayes_psmi.errors import Note, doubt, listing, printable
from bayes_psmi.imputation.model.structure import Structure, Submodel, build_structure
from bayes_psmi.imputation.priors.stated import Priors
from bayes_psmi.study.data import StudyData

_MOSTLY = 2 / 3


@dataclass(frozen=True, eq=False)
class Specification:
    """``families`` holds only those that the user asked for; the structure has them all."""

    study: StudyData
    priors: Priors
    families: Mapping[str, str]
    include_outcome: bool

    @cached_property
    def structure(self) -> Structure:
        with one_blas_thread():
            return build_structure(self.study, self.priors, self.families, self.include_outcome)

    def notes(self) -> Iterator[Note]:
        structure = self.structure
        if not self.include_outcome:
            yield doubt(
                "The outcome is left out of the imputation model. That biases the effect, "
                "usually towards the crude one. Use include_outcome=True for a result to report."
            )
        chosen = [name for name in structure.imputed if name not in self.families]
        if chosen:
            families = ", ".join(f"{name!r} {structure.families[name]}" for name in chosen)
            yield Note(f"Families chosen from the data: {families}.")
        if rounded := [name for name in structure.imputed if structure.fitted[name].rounded]:
            yield Note(f"Imputations of {listing(rounded)} are whole numbers, as observed.")
        yield from self._assumed_orders()
        for name in self.study.score_variables:
            if (share := structure.columns[name].gaps.size / structure.rows) > _MOSTLY:
                yield Note(
                    f"{name!r} is missing in {share:.0%} of rows, so its imputations can stand in "
                    "for curves that the score lacks. Check that the effect holds with splines "
                    "of the main confounders."
                )
        if constant := [name for name in self.study.auxiliary if name not in structure.fitted]:
            yield Note(f"Auxiliary {listing(constant)} is constant, so it is left out.")
        if slow := [submodel for submodel in structure.submodels if not submodel.is_fast]:
            priors = {str(g.prior) for sub in slow for g in sub.groups if not g.is_fast}
            yield Note(
                f"The fast steps do not cover {', '.join(sorted(priors))} here, so the parameters "
                f"for {listing(submodel.label for submodel in slow)} are sampled by NUTS."
            )

    def _assumed_orders(self) -> Iterator[Note]:
        """Ordinal columns whose labels came without an order."""
        for name, family in self.structure.families.items():
            column = self.structure.columns[name]
            labels = [level for level in column.levels or () if isinstance(level, str)]
            if family != "ordinal" or column.ordered or len(labels) < 3:
                continue
            text = f"The levels of {name!r} are taken in the order {' < '.join(map(repr, labels))}."
            if labels == sorted(labels):
                yield doubt(
                    f"{text} That is only their alphabetical order. If it is wrong, use an "
                    "ordered Categorical, or start each label with a number."
                )
            else:
                yield Note(text)

    def describe(self) -> str:
        priors = self.priors
        lines = [
            f"Imputation model: {len(self.structure.submodels)} submodels, each given those above"
        ]
        for submodel in self.structure.submodels:
            lines += self._describe(submodel)
        lines.append("Priors, on the standardised scale")
        for kind in ("coefficients", "interactions", "intercepts", "scales"):
            lines.append(f"  {kind:13s} {getattr(priors, kind)}")
        if priors.terms:
            lines.append("Priors, in the data's units")
            lines += [f"  {key!r}  {prior}" for key, prior in priors.terms.items()]
        return "\n".join(lines)

    def _describe(self, submodel: Submodel) -> list[str]:
        design = self.structure.design
        pairs = zip(design.terms, design.spans, strict=True)
        terms = " + ".join(term.label for term, span in pairs if span.stop <= submodel.width) or "1"
        if submodel.by_arm:
            terms = f"{self.study.treatment} * ({terms})"
        gaps = f"{submodel.gaps.size:,} missing" if submodel.gaps.size else "complete"
        return [
            f"  {printable(submodel.label)}: {submodel.part.description}, {gaps}",
            fill(printable(terms), 96, initial_indent="    ~ ", subsequent_indent="      "),
        ]
