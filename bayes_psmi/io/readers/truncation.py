"""Signs that a Stata or SAS transport file was cut short, which pyreadstat reads past."""

import io
import re
import struct
from collections.abc import Iterator
from typing import IO

from bayes_psmi.messages import InputError

_RECORD = 80
_XPORT_HEADER = re.compile(
    rb"HEADER RECORD\*{7}(MEMB|NAM|OBS)[A-Z8 ]{4,5}HEADER RECORD!{7}(.{32})", re.DOTALL
)
_STATA_WIDTHS = {251: 1, 252: 2, 253: 4, 254: 4, 255: 8}
# Bytes that describe each column in releases 113 to 115: name, sort order, format, two labels.
_STATA_DESCRIPTORS = {113: 161, 114: 198, 115: 198}


def _cut(where: str) -> InputError:
    return InputError(f"The file is cut short: {where}. Copy or export it again.")


def check_stata(file: IO[bytes]) -> None:
    """From Stata 13 on, a file has a closing tag. Before that, its parts state their lengths."""
    size = file.seek(0, io.SEEK_END)
    file.seek(0)
    header = file.read(109)
    if header.startswith(b"<stata_dta>"):
        file.seek(max(size - 4096, 0))
        if b"</stata_dta>" not in file.read():
            raise _cut("its end, where Stata keeps the value labels, is missing")
    elif len(header) == 109 and header[0] in _STATA_DESCRIPTORS and header[1] in (1, 2):
        try:
            _walk_old_stata(file, header, size)
        except struct.error:
            raise _cut("it ends before its data or its value labels do") from None


def _walk_old_stata(file: IO[bytes], header: bytes, size: int) -> None:
    order = ">" if header[1] == 1 else "<"

    def read(layout: str) -> tuple[int, ...]:
        return struct.unpack(order + layout, file.read(struct.calcsize(order + layout)))

    columns, rows = struct.unpack_from(f"{order}HI", header, 4)
    row_length = sum(_STATA_WIDTHS.get(kind, kind) for kind in file.read(columns))
    file.seek(columns * _STATA_DESCRIPTORS[header[0]] + 2, io.SEEK_CUR)
    while (expansion := read("BI"))[0]:
        file.seek(expansion[1], io.SEEK_CUR)
    file.seek(rows * row_length, io.SEEK_CUR)
    while file.tell() < size:
        # A table of value labels: its length, then 36 bytes for its name, then the table.
        file.seek(read("I")[0] + 36, io.SEEK_CUR)
    if file.tell() > size:
        raise _cut("it ends before its data or its value labels do")


def check_xport(file: IO[bytes]) -> None:
    """Rows of equal length are followed by blanks that fill the last record of 80 bytes."""
    file.seek(0)
    data = file.read()
    if len(data) % _RECORD:
        raise InputError("The file is cut short, or is not a SAS transport file. Export it again.")
    found = [match for match in _XPORT_HEADER.finditer(data) if match.start() % _RECORD == 0]
    headers = {match[1]: match for match in found}
    if sum(match[1] == b"MEMB" for match in found) > 1:
        raise InputError("The file holds several data sets. Export the one that you need alone.")
    if len(headers) < 3:
        raise InputError("The file is cut short, or is not a SAS transport file. Export it again.")
    row_length = sum(_xport_widths(data, headers[b"MEMB"], headers[b"NAM"]))
    rows, rest = divmod(len(data) - headers[b"OBS"].end(), row_length)
    if rest >= _RECORD or data[len(data) - rest :].strip(b" \0"):
        raise _cut(f"it ends within row {rows + 1}")
    # Version 8 has a place for the number of rows, which some programs leave at 0.
    stated = headers[b"OBS"][2][:15].strip()
    if stated.isdigit() and rows < int(stated):
        raise _cut(f"it has {rows} of its {int(stated)} rows")


def _xport_widths(data: bytes, member: re.Match[bytes], names: re.Match[bytes]) -> Iterator[int]:
    descriptor, columns = int(member[2][26:30]), int(names[2][:10])
    for column in range(columns):
        yield struct.unpack_from(">H", data, names.end() + column * descriptor + 4)[0]
