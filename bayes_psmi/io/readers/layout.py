"""Finding the table in a text file or a sheet: its header, and the rows that are not data."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

from bayes_psmi.io.readers.cells import spelled
from bayes_psmi.io.readers.gaps import is_gap, is_gap_among_numbers
from bayes_psmi.io.readers.laboratory import is_limit
from bayes_psmi.io.readers.numerals import is_numeral, prevailing_mark
from bayes_psmi.io.readers.options import Options, RawTable
from bayes_psmi.io.readers.rows import Body, Cell, Row
from bayes_psmi.io.readers.summaries import summary_rows
from bayes_psmi.io.readers.text import distinct_names, tidy
from bayes_psmi.messages import InputError, Message, Note, doubt, listing, refusal, remark, voiced
from bayes_psmi.messages.message import Field

_HEADER_SEARCH = 50
# ``locate`` looks no further than this many rows with values from either end. What it needs to
# know of the rows between, it asks of a ``Body``.
ROWS_AT_START = 2 * _HEADER_SEARCH + 2
ROWS_AT_END = _HEADER_SEARCH + 2
_SAMPLE = 200
_SUMMARY = re.compile(r"((grand |sub)?totals?|sum|summe|gesamt|mean|average|median|sd):?", re.I)
# What a database's client prints under the column names, and after the last row.
RULE = re.compile(r"[+: ]*[-=]{2}[-+=: ]*")
FOOTER = re.compile(r"\(\d+ (rows?|row\(s\))( affected)?\)|Completion time: .*")
_QUALTRICS = {"StartDate": "Start Date", "ResponseId": "Response ID", "V1": "ResponseID"}


@dataclass(frozen=True)
class Layout:
    header: Row
    body: Body
    notes: Sequence[Note]


def locate(
    rows: Sequence[Row], options: Options, whole: Callable[[Sequence[Row]], Body] = Body
) -> Layout:
    """Separate the header and the data from titles, empty rows, totals and footnotes.

    Regular rows in the middle of a table may be absent from ``rows``, if ``whole`` adds them.
    """
    used = [row for row in rows if row.number not in options.skip_rows and not row.is_empty()]
    if not used:
        raise InputError("The file holds no data.")
    start = _header(used, options.header_row)
    header, above, body = used[start], used[:start], used[start + 1 :]
    extra = [row.number for row in body[: _more_headers(header, body)]]
    body = body[len(extra) :]
    if not body:
        raise InputError(f"There are no data below the column names in row {header.number}.")
    if options.header_row is None:
        _check_header(header, above, body)
    _check_first_row(header, body, options)
    end = _end_of_data(header, body, whole)
    body, below = body[:end], body[end:]
    notes = []
    if extra:
        words = "Left out as part of the header, as Qualtrics and databases write it: {rows}."
        notes.append(remark("extra_header_rows", words, rows=_rows(extra)))
    if above:
        crowded = 2 * len(above[-1].filled()) > len(header.filled())
        note = doubt(
            "rows_above_header",
            "The column names were taken from {row}, and the rows above it left out. If they are "
            "in another row, give {header_row=}.",
            row=_rows([header.number]),
        )
        notes.append(replace(note, warning=crowded and options.header_row is None))
    if skipped := [row.number for row in rows if row.number in options.skip_rows]:
        why = voiced("by {skip_rows:option}", reader="on request")
        notes.append(remark("skipped_rows", "Left out {why}: {x}.", why=why, x=_rows(skipped)))
    inside = (row for row in rows if header.number < row.number < body[-1].number)
    kept = {row.number for row in body} | options.skip_rows | {*extra}
    if empty := [row.number for row in inside if row.number not in kept]:
        notes.append(remark("empty_rows", "Left out as empty: {rows}.", rows=_rows(empty)))
    if numbers := [row.number for row in below]:
        note = doubt(
            "rows_below_data",
            "Left out as notes or totals below the data: {rows}. Confirm it with {skip_rows=all}.",
            rows=_rows(numbers),
            all=numbers,
        )
        notes.append(replace(note, warning=not all(map(_is_footer, below))))
    first = body[:_HEADER_SEARCH]
    mark = prevailing_mark(_texts(row.at(place) for row in first) for place in header.filled())
    gone, doubted = summary_rows(data := whole(body), options.decimal or mark or ".")
    if gone:
        data = whole([row for row in body if row.number not in gone])
    return Layout(header, data, notes + _summary_notes(gone, doubted))


def _summary_notes(gone: list[int], doubted: list[int]) -> list[Note]:
    left_out = doubt(
        "summary_rows",
        "Left out as means, totals or other statistics of the rows above: {rows}. Confirm it with "
        "{skip_rows=all}.",
        rows=_rows(gone),
        all=gone,
    )
    kept = doubt(
        "possible_total_row",
        "Kept as data, but more like means, totals or other statistics than like the rows above: "
        "{rows}. If that is so, give {skip_rows=all}.",
        rows=_rows(doubted),
        all=sorted(gone + doubted),
    )
    return [left_out] * bool(gone) + [kept] * bool(doubted)


def _is_footer(row: Row) -> bool:
    return FOOTER.fullmatch(" ".join(map(str, row.filled().values()))) is not None


def _is_machine_header(row: Row) -> bool:
    """Whether a row is a rule of dashes, or Qualtrics's row of identifiers."""
    cells = [str(cell) for cell in row.filled().values()]
    is_rule = any(map(RULE.fullmatch, cells)) and all(c == "-" or RULE.fullmatch(c) for c in cells)
    return is_rule or 2 * sum(bool(re.match(r"""{["']ImportId""", c)) for c in cells) > len(cells)


def _more_headers(header: Row, body: Sequence[Row]) -> int:
    """How many rows under the column names belong to the header."""
    if not body or _is_machine_header(body[0]):
        return len(body[:1])
    if len(body) > 1 and "ImportId" in str(body[1].cells) and _is_machine_header(body[1]):
        return 2
    # Qualtrics's workbooks have only the row of questions.
    names = header.filled().items()
    return int(any(_QUALTRICS.get(str(name)) == body[0].at(place) for place, name in names))


def to_table(layout: Layout, options: Options) -> RawTable:
    """The selected columns. One with neither a name nor a value does not count as a column."""
    header, body = layout.header.filled(), layout.body
    width = max(len(layout.header.cells), *body.lengths())
    body.check_size(width)
    places = [
        place
        for place in range(width)
        if place in header or any(tidy(str(cell)) for cell in body.cells(place))
    ]
    given = [spelled(header.get(place, f"column {place + 1}")) for place in places]
    names, renamed = distinct_names(given)
    chosen = {names[at]: places[at] for at in options.select(names, given)}
    sample = body.every(len(body) // _SAMPLE + 1)
    mark = prevailing_mark(_texts(row.at(place) for row in sample) for place in places)
    columns, notes = body.read(chosen, mark, options), [*layout.notes]
    for name in (name for name, place in chosen.items() if place not in header):
        notes += [remark("column_named", "A column without a name is called {x:column}.", x=name)]
    writes_na = body.writes_na(places, columns)
    return RawTable(columns, notes, mark, writes_na=writes_na, column_notes=renamed)


def _texts(cells: Iterable[Cell]) -> set[str]:
    return {text for cell in cells if isinstance(cell, str) and not is_gap(text := tidy(cell))}


def _rows(numbers: Sequence[int]) -> Message:
    """As one field, so that a voice that withholds them does not show how many they are."""
    return Message((Field("row", f"{'row' if len(numbers) == 1 else 'rows'} {listing(numbers)}"),))


def _is_number(cell: Cell) -> bool:
    return not isinstance(cell, str) or is_numeral(cell)


def _is_word(cell: Cell) -> bool:
    return isinstance(cell, str) and not (
        is_gap_among_numbers(cell) or is_numeral(cell) or is_limit(cell)
    )


def _words(row: Row) -> dict[int, Cell]:
    """The cells that are neither numbers nor gaps."""
    return {position: cell for position, cell in row.filled().items() if _is_word(cell)}


def _numeric_places(rows: Sequence[Row]) -> set[int]:
    balance = Counter[int]()
    for row in rows[:_HEADER_SEARCH]:
        for place, cell in row.filled().items():
            balance[place] += _is_number(cell) - _is_word(cell)
    return {place for place, excess in balance.items() if excess > 0}


def _header(rows: Sequence[Row], given: int | None) -> int:
    """Where the header is: by default, in the first of the top rows with the most texts."""
    if given is not None:
        for index, row in enumerate(rows):
            if row.number == given:
                return index
        raise refusal("{header_row=n} is an empty or skipped row, or past the last one.", n=given)

    def texts(row: Row) -> int:
        # A column may be called Na, and R and pandas leave that of the row names unnamed.
        cells = row.filled()
        # A name may come again, as REDCap's 'Complete?' does; a heading over a group counts once.
        names = [c for at, c in cells.items() if not _is_number(c) and c != cells.get(at - 1)]
        return len(names) + (bool(names) and min(cells) == 1 and len(cells) == max(cells))

    scores = [
        0 if _is_machine_header(row) or _is_footer(row) else texts(row)
        for row in rows[:_HEADER_SEARCH]
    ]
    return scores.index(max(scores))


def _check_header(header: Row, above: Sequence[Row], body: Sequence[Row]) -> None:
    """Refuse a guess that may have taken a row of data for the column names."""
    names = header.filled()
    numeric = _numeric_places(body) & names.keys()
    looks_like_data = bool(numeric) and not numeric & _words(header).keys()
    rivals = [row.number for row in above if len(row.filled()) >= len(names)]
    recurs = any(
        names.get(place) == cell
        for row in (body[:_HEADER_SEARCH] if above else ())
        for place, cell in row.filled().items()
    )
    if looks_like_data or rivals or recurs:
        raise refusal(
            "It is not clear which row has the column names. Say which, as in {header_row=n}, or "
            "add a row of names if there is none.",
            n=(rivals or [header.number])[0],
        )


def _check_first_row(header: Row, body: Sequence[Row], options: Options) -> None:
    """Refuse a second header row, which has texts and no numbers above the numeric columns."""
    first, numeric = body[0], _numeric_places(body[1:])
    codes = {place: options.codes(spelled(name)) for place, name in header.filled().items()}
    words = [
        word
        for place, word in _words(first).items()
        if place in numeric and place in codes and not codes[place].match(word)
    ]
    if len(set(words)) > 1 and not any(map(_is_number, first.filled().values())):
        raise refusal(
            "Row {n:number} has {words:text} above columns of numbers. If it holds units or "
            "descriptions, give {skip_rows=rows}; if it holds the column names, {header_row=n}.",
            n=first.number,
            rows=[first.number],
            words=listing(words, 3),
        )


def _end_of_data(header: Row, body: Sequence[Row], whole: Callable[[Sequence[Row]], Body]) -> int:
    """Where the last rows begin that are labelled as totals, or hold just a few new words."""
    width, end = len(header.filled()), len(body)
    while end > max(1, len(body) - _HEADER_SEARCH):
        cells, words = body[end - 1].filled(), _words(body[end - 1])
        label = min(cells)
        if _is_footer(body[end - 1]):
            words = {}
        elif _SUMMARY.fullmatch(str(cells[label])):
            words = {label: cells[label]}
        elif len(words) < len(cells) or 3 * len(cells) > width:
            break
        earlier = whole(body[: end - 1])
        if any(tidy(str(cell)) == word for at, word in words.items() for cell in earlier.cells(at)):
            break
        end -= 1
    return end
