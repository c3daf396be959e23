"""A large text file as blocks of whole rows, which are read again whenever they are needed."""

import csv
from collections.abc import Iterator
from dataclasses import dataclass
from typing import IO

import numpy as np

from bayes_psmi.io.readers import packing
from bayes_psmi.io.readers.decoding import BlockDecoder
from bayes_psmi.messages import InputError, message_of

_LONGEST_LINE = 1 << 24


class NotStreamed(Exception):
    """The file has to be read whole. Its argument, a text or a ``Message``, says why."""


@dataclass(frozen=True)
class Block:
    """Where a block lies among the file's bytes, and the numbers of its lines."""

    start: int
    size: int
    lines: range
    has_lone_returns: bool = False


class BlockFile:
    def __init__(self, file: IO[bytes], encoding: str | None) -> None:
        self._file, self.decoder = file, BlockDecoder(packing.peek(file, 2000), encoding)
        if not self.decoder.extends_ascii:
            raise NotStreamed("Its encoding is neither UTF-8 nor a European code page.")

    def opening(self, size: int) -> str:
        """The text of the first lines, up to the one that has this many bytes before it."""
        self._file.seek(0)
        return self.decoded(self._file.read(size) + self._rest_of_line(), 1)

    def cut(self, size: int) -> Iterator[Block]:
        """The first line, which may have marks of its own, and then blocks of ``size`` bytes."""
        # Once glibc has freed a large array, it reuses the memory of smaller ones. Otherwise it
        # returns each block's memory to the system, and reading takes a tenth longer.
        np.empty(8 * size, np.uint8)
        start, line = self._file.seek(0), 1
        while data := self._file.read(size if start else 0) + self._rest_of_line():
            if _count(data, b'"') % 2:
                data += self._rest_of_quote()
            lone = _lone_returns(data)
            count = _count(data, b"\n") + lone + (not data.endswith((b"\n", b"\r")))
            yield Block(start, len(data), range(line, line + count), lone > 0)
            start, line = self._file.seek(start + len(data)), line + count

    def read(self, block: Block) -> bytes:
        self._file.seek(block.start)
        return self._file.read(block.size)

    def decoded(self, data: bytes, first_line: int) -> str:
        try:
            return self.decoder.decode(data, first_line)
        except InputError as error:
            raise NotStreamed(message_of(error)) from None

    def _rest_of_line(self) -> bytes:
        rest = self._file.readline(_LONGEST_LINE)
        if len(rest) == _LONGEST_LINE:
            raise NotStreamed("Its lines do not end in a line feed.")
        return rest

    def _rest_of_quote(self) -> bytes:
        """The lines up to the one that closes a quotation, or none if the mark was a stray one.

        A block that ends within a quotation all the same cannot be split, and so is noticed.
        """
        rest = bytearray()
        while len(rest) < csv.field_size_limit() and (line := self._rest_of_line()):
            rest += line
            if line.count(b'"') % 2:
                return bytes(rest)
        return b""


def contains(data: bytes, word: bytes) -> bool:
    """``word in data`` for a word of two or four bytes, but several times faster."""
    size = len(word)
    if len(data) < 2 * size:
        return word in data
    if not all(byte in data for byte in word):
        return False
    (wanted,) = np.frombuffer(word, kind := f"u{size}")
    shifted = (np.frombuffer(data, kind, (len(data) - at) // size, at) for at in range(size))
    return any((words == wanted).any() for words in shifted)


def _count(data: bytes, byte: bytes) -> int:
    """Several times faster than ``bytes.count``."""
    return int(np.count_nonzero(np.frombuffer(data, np.uint8) == ord(byte))) if byte in data else 0


def _lone_returns(data: bytes) -> int:
    """How many lines end in a carriage return without a line feed."""
    if b"\r" not in data:
        return 0
    codes = np.frombuffer(data, np.uint8)
    returns = np.flatnonzero(codes[:-1] == ord("\r"))
    return int(np.count_nonzero(codes[returns + 1] != ord("\n"))) + data.endswith(b"\r")
