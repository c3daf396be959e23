"""Compressed files. They are unpacked in memory, so no copy of the data reaches the disk."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
from collections.abc import Callable, Collection
from pathlib import PurePosixPath
from typing import IO, Any

from bayes_psmi.io.readers import limits
from bayes_psmi.messages import InputError, Note, listing, remark

_BLOCK = 1 << 22
_NOT_DATA = re.compile(r"read_?me|licen[cs]e", re.I)

# Each suffix, with the ways in which such a file begins and the function that opens it.
_COMPRESSIONS: dict[str, tuple[tuple[bytes, ...], Callable[[IO[bytes]], Any]]] = {
    ".gz": ((b"\x1f\x8b",), gzip.open),
    ".bz2": (tuple(b"BZh%d1AY&SY" % level for level in range(1, 10)), bz2.open),
    ".xz": ((b"\xfd7zXZ\x00",), lzma.open),
}
SUFFIXES = (*_COMPRESSIONS, ".zip")


def peek(file: IO[bytes], size: int = 64) -> bytes:
    """The first bytes of a file, which is left at its start."""
    file.seek(0)
    start = file.read(size)
    file.seek(0)
    return start


def decompressed(file: IO[bytes]) -> IO[bytes]:
    """What a gzip, bzip2 or xz file holds. Any other file is returned as it is."""
    start = peek(file)
    for signatures, opened in _COMPRESSIONS.values():
        if start.startswith(signatures):
            with opened(file) as stream:
                return _within_limit(stream)
    return file


def only_table(
    file: IO[bytes], suffixes: Collection[str], fallback: str
) -> tuple[str, IO[bytes], list[Note]]:
    """The name and the content of the one member of a zip archive that has such a suffix.

    The suffix ``fallback`` counts only if no member has one of the others.
    """
    with zipfile.ZipFile(file) as archive:
        members = [
            (member, path)
            for member in archive.infolist()
            if not member.is_dir()
            and not (path := PurePosixPath(member.filename)).name.startswith(".")
        ]
        data = [(m, path.suffix.lower()) for m, path in members if not _NOT_DATA.match(path.name)]
        tables = [member for member, suffix in data if suffix in suffixes]
        tables = tables or [member for member, suffix in data if suffix == fallback]
        if len(tables) != 1:
            names = listing(member.filename for member in tables or [m for m, _ in members])
            raise InputError(
                f"The archive must hold one table, but it holds {len(tables) or 'none'}"
                f"{f' (its files include {names})' if names else ''}. Unpack it, and read the "
                "file that you need."
            )
        check_members(tables)
        with archive.open(tables[0]) as stream:
            content = _within_limit(stream)
    name = tables[0].filename
    others = [member.filename for member, _ in members if member is not tables[0]]
    words = "From the archive, {name!r} was read, and not {others:text}."
    note = remark("other_files", words, name=name, others=listing(others))
    return name, content, [note] if others else []


def check_members(members: Collection[zipfile.ZipInfo]) -> None:
    """Refuse members of a zip archive that cannot be unpacked within the limit."""
    limits.check_unpacking(sum(member.file_size for member in members))
    for member in members:
        if member.flag_bits & 1:
            raise InputError("The archive is protected by a password. Unpack it first.")
        # For the other methods, zipfile puts no bound on what one block unpacks to.
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise InputError("The archive uses an unusual kind of compression. Unpack it first.")


def _within_limit(stream: IO[bytes]) -> IO[bytes]:
    content = io.BytesIO()
    while block := stream.read(_BLOCK):
        content.write(block)
        limits.check_unpacking(content.tell())
    content.seek(0)
    return content
