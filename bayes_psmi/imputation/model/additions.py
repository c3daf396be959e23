"""What a user has added to ``model.pymc``, and which of the model's own variables that touches."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from bayes_psmi.messages import InputError, Message, Note, listing, remark, say, voiced


@dataclass(frozen=True)
class Additions:
    """Names of variables.

    ``densities`` are the added potentials and random variables, and ``derived`` the added
    deterministics. ``touched`` are the model's own free variables on which ``densities`` depend.
    """

    densities: tuple[str, ...] = ()
    derived: tuple[str, ...] = ()
    touched: tuple[str, ...] = ()

    @property
    def names(self) -> tuple[str, ...]:
        return self.densities + self.derived

    def notes(self) -> Iterator[Note]:
        if self.densities:
            sampled = say(
                " PyMC's own samplers were used for the variables on which that depends: {x:text}.",
                x=listing(self.touched),
            )
            text = say("The model includes {x}", x=as_added(self.densities))
            yield Note("model_additions", text + sampled * bool(self.touched))
        if self.derived:
            yield remark("model_additions", "idata also holds {x}", x=as_added(self.derived))


def as_added(names: Sequence[str]) -> Message:
    """The end of a sentence about some added variables."""
    model = voiced("model.pymc", reader="the PyMC model")
    return say("{names:text}, which you added to {model}.", names=listing(names), model=model)


class BuiltModel:
    """A ``pm.Model``, with a record of what it held when it was built."""

    def __init__(self, model: Any) -> None:
        self.model = model
        self._own = {*model.basic_RVs, *model.potentials, *model.deterministics}
        self._definitions = {variable: self._definition(variable) for variable in model.basic_RVs}

    def _definition(self, variable: Any) -> tuple[Any, ...]:
        model = self.model
        tables = (model.rvs_to_values, model.rvs_to_transforms)
        return (*(table.get(variable) for table in tables), *variable.owner.inputs)

    def additions(self) -> Additions:
        """Refuses a model whose own variables were removed or redefined in place."""
        from pytensor.graph.traversal import ancestors

        model = self.model
        present = {*model.basic_RVs, *model.potentials, *model.deterministics}
        changed = [variable.name for variable in self._own - present]
        changed += [
            variable.name
            for variable, built in self._definitions.items()
            if any(a is not b for a, b in zip(built, self._definition(variable), strict=True))
        ]
        if changed:
            raise InputError(
                f"In model.pymc, {listing(sorted(set(changed)))} was removed or redefined, and "
                "sample() can only follow additions. Sample the changed model with pm.sample, and "
                "pass its draws to bp.Imputations.from_idata."
            )
        densities = [v for v in (*model.basic_RVs, *model.potentials) if v not in self._own]
        derived = [v for v in model.deterministics if v not in self._own]
        if any(variable.name == "effect" for variable in (*densities, *derived)):
            raise InputError(
                "A variable added to model.pymc is called 'effect', which result.idata uses for "
                "the treatment effect. Give it another name."
            )
        # A density depends on the value of a random variable, and not on that variable's parents.
        reached = set(ancestors(densities, blockers=self._definitions))
        touched = [v for v in model.free_RVs if v in reached and v in self._own]
        names = (tuple(str(v.name) for v in each) for each in (densities, derived, touched))
        return Additions(*names)
