"""Text as people type it: stray spaces, invisible characters and mixed capitals."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Mapping

from bayes_psmi.errors import Note, listing

_INVISIBLE = re.compile("[\x00\x1a\u200b\u2060\ufeff]")


def tidy(text: str) -> str:
    """The text with composed accents, single inner spaces and none around it."""
    return " ".join(unicodedata.normalize("NFC", _INVISIBLE.sub("", text)).split())


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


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
    text = (
        f"Column {name!r}: {listing(changed)} read as "
        f"{listing(dict.fromkeys(mapping[spelling] for spelling in changed))}, ignoring capitals. "
        f"To keep them apart: text_columns=[{name!r}]."
    )
    return mapping, [Note(text, warning=risky)]
