"""Text as people type it: stray spaces, invisible characters and mixed capitals."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence

from bayes_psmi.io.readers.notes import column_note
from bayes_psmi.messages import Note, doubt, remark

_INVISIBLE = re.compile("[\x00\x1a\u200b\u2060\ufeff]")


def tidy(text: str) -> str:
    """The text with composed accents, single inner spaces and none around it."""
    return " ".join(unicodedata.normalize("NFC", _INVISIBLE.sub("", text)).split())


def distinct_names(names: Sequence[str]) -> tuple[list[str], dict[str, Note]]:
    """Number every column that shares its name, so that none is taken for another."""
    uses, seen, taken = Counter(names), Counter[str](), set(names)
    distinct, notes = [], {}
    for position, name in enumerate(names, start=1):
        new = name
        while uses[name] > 1 and new in taken:
            seen[name] += 1
            new = f"{name} ({seen[name]})"
        if new != name:
            taken.add(new)
            notes[new] = remark(
                "column_named",
                "{n:number} columns are named {name!r}. The one in position {position:number} is "
                "called {new:column}.",
                n=uses[name],
                name=name,
                position=position,
                new=new,
            )
        distinct.append(new)
    return distinct, notes


def near_duplicates(name: str, levels: Iterable[str]) -> list[Note]:
    """Doubt levels that differ only by a closing full stop, or by full-width letters."""
    groups = defaultdict(list)
    for level in levels:
        groups[unicodedata.normalize("NFKC", level).rstrip(".").lower()].append(level)
    alike = tuple(level for group in groups.values() if len(group) > 1 for level in group)
    note = doubt(
        "similar_levels",
        "Column {name:column}: {alike:levels|name} are nearly the same, and were kept as separate "
        "levels. Spell them alike in the file, or confirm it with {text_columns=names}.",
        name=name,
        alike=alike,
        names=[name],
    )
    return [column_note(note, values=alike)] if alike else []


def unify_case(name: str, counts: Mapping[str, int]) -> tuple[dict[str, str], list[Note]]:
    """Map each spelling to the commonest one that differs from it only in capitals."""
    groups = defaultdict(list)
    for spelling in counts:
        groups[spelling.lower()].append(spelling)
    chosen = {
        folded: max(group, key=lambda spelling: (counts[spelling], spelling.istitle()))
        for folded, group in groups.items()
    }
    mapping = {spelling: chosen[spelling.lower()] for spelling in counts}
    changed = [spelling for spelling in counts if mapping[spelling] != spelling]
    if not changed:
        return mapping, []
    # In a short code, such as the genotypes AA, Aa and aa, capitals may carry the meaning.
    risky = any(len(spelling) <= 2 and spelling.lower() not in ("no", "ja") for spelling in changed)
    merged = tuple(dict.fromkeys(mapping[spelling] for spelling in changed))
    note = doubt(
        "capitals_ignored",
        "Column {name:column}: {changed:levels|name} read as {merged:levels|name}, ignoring "
        "capitals. To keep them apart, give {text_columns=names}.",
        name=name,
        changed=changed,
        merged=merged,
        names=[name],
    )
    return mapping, [column_note(note, warning=risky, values=merged)]
