"""rdata's parser, made to refuse a vector that passes the size limits before it builds it.

rdata has no public way to do that, so this module, and no other, overrides its private methods.
"""

from functools import partial
from typing import Any

import numpy as np
from rdata.parser import DEFAULT_ALTREP_MAP, RData, RObjectInfo, RObjectType
from rdata.parser._xdr import ParserXDR

from bayes_psmi.io.readers import limits
from bayes_psmi.messages import InputError

# How an ASCII, a UTF-8, a Latin-1 and a missing text begin.
_TEXT_STARTS = (b"\0\4\0\x09\0\0", b"\0\0\x80\x09\0\0", b"\0\0\x40\x09\0\0", b"\0\0\0\x09\xff\xff")


def parse(data: bytes) -> RData:
    if not data.startswith(b"X\n"):
        raise InputError(
            "The file is not in the form that R's saveRDS writes by default. If it was written "
            "by save, load it in R, and save the table with saveRDS(table, file)."
        )
    limits.check_r_texts(sum(map(data.count, _TEXT_STARTS)))
    parser = _BoundedParser(data)
    parsed = parser.parse_all()
    parser.check_complete()
    return parsed


def check_overrides() -> None:
    """Parse ``list(7L)``, to see that rdata still calls the methods that enforce the limits."""
    parser = _BoundedParser(b"X\n" + np.array([2, 0, 0, 19, 1, 13, 1, 7], ">i4").tobytes())
    parser.parse_all()
    parser.check_complete()
    if (parser.objects, parser.numbers) != (1, 1):
        raise NotImplementedError("its parser has changed")


def _info(kind: RObjectType) -> RObjectInfo:
    return RObjectInfo(type=kind, object=False, attributes=False, tag=False, gp=0, reference=0)


def _unconverted(state: Any) -> tuple[RObjectInfo, Any]:
    """The numbers behind a deferred ``as.character``, whose NA rdata would not keep."""
    numbers = state.value[0]
    return _info(numbers.info.type), numbers.value


class _BoundedParser(ParserXDR):
    def __init__(self, data: bytes) -> None:
        constructors: dict[bytes, Any] = {
            **DEFAULT_ALTREP_MAP,
            b"compact_intseq": partial(self._sequence, RObjectType.INT),
            b"compact_realseq": partial(self._sequence, RObjectType.REAL),
            b"deferred_string": _unconverted,
        }
        super().__init__(
            memoryview(data)[2:], expand_altrep=True, altrep_constructor_dict=constructors
        )
        self.numbers = self.objects = 0

    def parse_int(self) -> int:
        return int.from_bytes(self._exactly(4), signed=True)

    def parse_string(self, length: int) -> bytes:
        return self._exactly(length)

    def _exactly(self, length: int) -> bytes:
        if len(data := self.file.read(length)) != length:
            raise InputError("The file is cut short. Copy or save it again.")
        return data

    def _count(self, numbers: int) -> None:
        self.numbers += max(numbers, 0)
        limits.check_cells(self.numbers)

    def _parse_array_values(self, dtype: Any, length: int) -> Any:
        self._count(length)
        return super()._parse_array_values(dtype, length)

    def _parse_vector_value(self, *references: Any) -> Any:
        length = self.parse_int()
        self.objects += max(length, 0)
        limits.check_r_texts(self.objects)
        return [self.parse_R_object(*references) for _ in range(length)]

    def _sequence(self, kind: RObjectType, state: Any) -> tuple[RObjectInfo, Any]:
        """A range such as ``1:n``, which the file stores as its length, start and step."""
        length, start, step = state.value
        self._count(int(length))
        return _info(kind), start + step * np.arange(int(length))
