"""The sampler's objects as plain data, to be sent to another process or kept in a checkpoint.

The layout is a pickle in which every class, function and array is a persistent reference. It then
needs none of the opcodes that import or call anything, and ``is_plain`` refuses those. A reference
can only name what the sampler's numerical modules define.
"""

import io
import pickle
import pickletools
import zlib
from collections.abc import MutableMapping, Sequence
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from types import FunctionType, MethodType
from typing import Any

import numpy as np

from bayes_psmi.imputation.model.structure import Structure
from bayes_psmi.imputation.sampler.state.state import State
from bayes_psmi.imputation.sampler.tuning.chain import Chain
from bayes_psmi.numerics.arrays import Array

_MODULES = tuple(
    f"bayes_psmi.imputation.{name}"
    for name in (
        *("families.", "priors.kernels", "model.parameters", "model.submodel"),
        *("sampler.moves.", "sampler.state.", "sampler.tuning.", "sampler.delegation"),
        *("sampler.pymc_link.parked", "sampler.pymc_link.draws", "run.course"),
    )
)
_ACTIVE = {"GLOBAL", "STACK_GLOBAL", "REDUCE", "INST", "OBJ", "EXT1", "EXT2", "EXT4"}
_BUILT_IN = {"object": object, "float": float, "int": int, "bool": bool}
_RANGES = {"slice": slice, "range": range}
_SMALL = 4096
_SIMPLE = {str, int, float, bool, tuple, list, dict, type(None)}


@dataclass(frozen=True)
class Parked:
    """An object without the ``shared`` ones that it refers to, which are supplied again later."""

    layout: bytes
    arrays: list[Array]

    @classmethod
    def of(cls, value: Any, shared: Sequence[Any] = ()) -> "Parked":
        """It keeps the object's own arrays, which must not be changed while it is needed."""
        writer = _Writer(file := io.BytesIO(), shared)
        writer.dump(value)
        return cls(file.getvalue(), writer.arrays)

    def restored(self, shared: Sequence[Any] = (), *, will_change: bool = True) -> Any:
        """A new object, whose arrays are laid out alike wherever they have been meanwhile."""
        arrays = [x.copy(order="A") if will_change or not x.flags.forc else x for x in self.arrays]
        return _Loader(self.layout, arrays, shared).load()

    def share_arrays(self, pool: MutableMapping[Any, Array]) -> None:
        """Hold the ``pool``'s copy of any array that it has. The chains have most in common."""
        for k, own in enumerate(self.arrays):
            if own.nbytes > _SMALL and own.flags.forc:
                key = own.shape, own.strides, own.dtype, zlib.crc32(own.ravel("A").data)
                found = pool.setdefault(key, own)
                if found is not own and np.array_equal(found, own):
                    self.arrays[k] = found

    @property
    def is_plain(self) -> bool:
        """Whether restoring it only makes the sampler's objects and sets their attributes."""
        return not any(opcode.name in _ACTIVE for opcode, _, _ in pickletools.genops(self.layout))


def _is_own(value: Any) -> bool:
    return isinstance(value, type | FunctionType) and value.__module__.startswith(_MODULES)


class _Writer(pickle.Pickler):
    def __init__(self, file: io.BytesIO, shared: Sequence[Any]) -> None:
        super().__init__(file, protocol=4)
        self.arrays: list[Array] = []
        self._known = {id(each): ("shared", k) for k, each in enumerate(shared)}
        self._known |= {id(each): ("built-in", name) for name, each in _BUILT_IN.items()}  # type: ignore[misc]

    def persistent_id(self, value: Any) -> tuple[Any, ...] | None:
        if type(value) in _SIMPLE:
            return None
        if id(value) in self._known:
            return self._known[id(value)]
        if isinstance(value, np.ndarray):
            self._known[id(value)] = "array", len(self.arrays)
            self.arrays.append(value)
            return self._known[id(value)]
        if isinstance(value, np.number | np.bool_):
            return "number", value.dtype.str, value.item()
        if isinstance(value, slice | range):
            return type(value).__name__, value.start, value.stop, value.step
        if isinstance(value, MethodType):
            return "method", value.__func__, value.__self__
        if isinstance(value, partial):
            return "partial", value.func, value.args, value.keywords
        if _is_own(type(value)) and type(value).__reduce__ is not object.__reduce__:
            return "made", *value.__reduce__()
        return ("own", value.__module__, value.__qualname__) if _is_own(value) else None


class _Loader(pickle.Unpickler):
    def __init__(self, layout: bytes, arrays: Sequence[Array], shared: Sequence[Any]) -> None:
        super().__init__(io.BytesIO(layout))
        self._tables: dict[str, Any] = {"array": arrays, "shared": shared, "built-in": _BUILT_IN}

    def persistent_load(self, reference: Any) -> Any:
        match reference:
            case ("array" | "shared" | "built-in") as table, key:
                return self._tables[table][key]
            case "number", str(dtype), number:
                return np.dtype(dtype).type(number)
            case ("slice" | "range") as kind, *ends:
                return _RANGES[kind](*ends)
            case "method", function, owner:
                return MethodType(function, owner)
            case "partial", function, args, keywords:
                return partial(function, *args, **keywords)
            case "made", type() as kind, args if _is_own(kind):
                return kind(*args)
            case "own", str(module), str(name) if module.startswith(_MODULES):
                outer, _, inner = name.partition(".")
                found = vars(import_module(module))[outer]
                if _is_own(found) and _is_own(found := getattr(found, inner) if inner else found):
                    return found
        raise pickle.UnpicklingError("a reference to something that is no part of the sampler")


@dataclass(frozen=True)
class Bookmark:
    """All that a chain needs to go on: its moves, its values and its generator's state.

    The linear predictors are computed afresh, and so round differently. A run therefore sets its
    bookmarks at the same places, and goes on from each, whether or not it is stopped there.
    """

    moves: Parked
    cells: dict[int, Array]
    thetas: list[Array]
    generator: dict[str, Any]

    @classmethod
    def of(cls, chain: Chain) -> "Bookmark":
        """The chain itself must not be used again."""
        state, structure = chain.state, chain.state.structure
        gaps = {i: each.gaps for i, each in enumerate(structure.submodels) if each.gaps.size}
        return cls(
            Parked.of(chain, [state, chain.rng, *structure.shared]),
            {index: state.targets[index][rows] for index, rows in gaps.items()},
            list(state.thetas),
            dict(chain.rng.bit_generator.state),
        )

    def chain(self, structure: Structure, complete_x: Array | None) -> Chain:
        state = State(structure, self.cells, [theta.copy() for theta in self.thetas], complete_x)
        rng = np.random.default_rng(0)
        rng.bit_generator.state = self.generator
        return self.moves.restored([state, rng, *structure.shared])
