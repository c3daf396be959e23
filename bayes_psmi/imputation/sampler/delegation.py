"""Which variables the fast step leaves to PyMC's own steps."""

from collections.abc import Collection
from dataclasses import dataclass

from bayes_psmi.imputation.model.structure import Structure


@dataclass(frozen=True)
class Delegation:
    """The positions of the submodels whose ``parameters``, and whose ``cells``, PyMC samples.

    The fast step holds them fixed. Its other moves stay exact, because the density of what they
    change, given those variables, is still the one that the structure describes.
    """

    parameters: frozenset[int] = frozenset()
    cells: frozenset[int] = frozenset()

    @classmethod
    def of(cls, structure: Structure, touched: Collection[str] = ()) -> "Delegation":
        """Those with a prior that the fast step lacks, and those that an addition ``touched``."""
        numbered = list(enumerate(structure.submodels))
        slow = {i for i, sub in numbered if not sub.is_fast or set(sub.variables) & set(touched)}
        return cls(frozenset(slow), frozenset(i for i, sub in numbered if sub.latent in touched))

    def __bool__(self) -> bool:
        return bool(self.parameters or self.cells)

    def kept(self, structure: Structure) -> list[str]:
        """The names of the free variables that are left to the fast step."""
        numbered = list(enumerate(structure.submodels))
        names = [name for i, sub in numbered if i not in self.parameters for name in sub.variables]
        return names + [sub.latent for i, sub in numbered if sub.gaps.size and i not in self.cells]
