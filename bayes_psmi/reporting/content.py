"""What a report is made of, whichever kind of file it is written to. All text is plain text."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import count

from matplotlib.figure import Figure

from bayes_psmi.tables.journal_table import Row


@dataclass(frozen=True)
class Paragraph:
    text: str


@dataclass(frozen=True)
class Bullets:
    items: Sequence[str]


@dataclass(frozen=True)
class Verdict:
    """A statement that stands out, with the ``warnings`` that it rests on."""

    text: str
    warnings: Sequence[str] = ()


@dataclass(frozen=True)
class Facts:
    """Short texts, each under a name."""

    pairs: Sequence[tuple[str, str]]


@dataclass(frozen=True)
class Table:
    """``header`` starts with the heading of the rows' labels."""

    caption: str
    header: Sequence[str]
    rows: Sequence[Row]
    footnotes: Sequence[str] = ()


@dataclass(frozen=True)
class Picture:
    caption: str
    figure: Figure
    legend: str = ""


@dataclass(frozen=True)
class Section:
    """With ``together``, it is printed on one page if it fits, as suits a table and its plot."""

    title: str
    blocks: Sequence["Block"]
    together: bool = False


Block = Paragraph | Bullets | Verdict | Facts | Table | Picture | Section


@dataclass(frozen=True)
class Document:
    title: str
    sections: Sequence[Section]


def numbered(sections: Sequence[Section]) -> list[Section]:
    """With "Table 1." or "Figure 1." before each caption, in the order of reading."""
    tables, figures = count(1), count(1)

    def each(blocks: Sequence[Block]) -> Iterator[Block]:
        for block in blocks:
            if isinstance(block, Table):
                yield replace(block, caption=f"Table {next(tables)}. {block.caption}")
            elif isinstance(block, Picture):
                yield replace(block, caption=f"Figure {next(figures)}. {block.caption}")
            else:
                yield within(block) if isinstance(block, Section) else block

    def within(section: Section) -> Section:
        return replace(section, blocks=list(each(section.blocks)))

    return [within(section) for section in sections]
