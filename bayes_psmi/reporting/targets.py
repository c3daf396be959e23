"""Which of a result's measures and contrasts a plot or a table shows."""

from collections.abc import Iterable

import pandas as pd

from bayes_psmi.effects.measures import contrast_name, measure_name, measure_of
from bayes_psmi.messages import check_choice, refusal
from bayes_psmi.tables.view import View

_MOST_IN_FULL = 3
"""Contrasts for which a further analysis has every measure in its table."""
ABRIDGED = "With so many contrasts, only the leading measure is shown."


def effects_of(labels: Iterable[str]) -> list[str]:
    return [label for label in labels if measure_of(label).is_effect]


def chosen_targets(labels: list[str], measure: str | None, contrast: str | None) -> list[str]:
    """Those of the labels that have the ``measure`` and the ``contrast``, where they are given."""
    if contrast is not None and not any(map(contrast_name, labels)):
        raise refusal("{contrast=} is for a treatment given as bp.Arms or bp.Dose. Leave it out.")
    for option, given, part in (
        ("measure", measure, measure_name),
        ("contrast", contrast, contrast_name),
    ):
        if given is not None:
            check_choice(option, given, list(dict.fromkeys(map(part, labels))))
            labels = [label for label in labels if part(label) == given]
    return labels


def shown_effects(view: View, measure: str | None = None, contrast: str | None = None) -> list[str]:
    """The chosen effects that may be shown, in the order of printing."""
    chosen = chosen_targets(effects_of(view.study.targets), measure, contrast)
    if shown := [x for x in view.study.printed if x in chosen and x not in view.hidden_measures]:
        return shown
    raise refusal(
        "{group} has fewer than {min_count=least} events, so only {measure=lead} can be plotted "
        "without giving them away.",
        group=view.treatment.a_group.capitalize(),
        least=view.small.least,
        lead=view.study.kind.measures[0],
    )


def by_measure(labels: list[str]) -> dict[str, list[str]]:
    names = dict.fromkeys(map(measure_name, labels))
    return {name: [x for x in labels if measure_name(x) == name] for name in names}


def basic_effects(view: View) -> list[str]:
    """The leading measure for the first contrasts, from which any others follow by subtraction."""
    every = shown_effects(view, view.study.kind.measures[0])
    return every[: len(view.study.exposure.regimes) - 1]


def is_abridged(view: View) -> bool:
    return len(view.study.exposure.contrasts) > _MOST_IN_FULL


def tabulated(view: View) -> list[str]:
    """The effects in the table of a further analysis: with many contrasts, one measure's."""
    lead = view.study.kind.measures[0]
    effects = effects_of(view.study.printed)
    return [x for x in effects if measure_name(x) == lead or not is_abridged(view)]


def rows_of(table: pd.DataFrame, label: str) -> pd.DataFrame:
    """The rows of a table that are of one target, without the levels that name it."""
    names = table.index.get_level_values("measure")
    if "contrast" not in table.index.names:
        return table[names == label].droplevel("measure")
    own = names == measure_name(label)
    own &= table.index.get_level_values("contrast") == contrast_name(label)
    return table[own].droplevel(["contrast", "measure"])


def cell_of(table: pd.DataFrame, label: str) -> pd.Series:
    """The same, of a table that has one row for each target."""
    return rows_of(pd.concat({"": table}), label).iloc[0]
