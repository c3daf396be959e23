"""From the options for matching and learners to the library's ``weighting=``, and back."""

from collections.abc import Iterator
from typing import Any

from bayes_psmi.adjustment import COSTLY
from bayes_psmi.adjustment.learned import Learned
from bayes_psmi.adjustment.matching import Matching
from bayes_psmi.cli.main_options import ADJUSTMENT_SETTINGS
from bayes_psmi.cli.options import Settings, as_list, check_one_adjustment, chosen, needless
from bayes_psmi.cli.places import at
from bayes_psmi.messages import check_choice
from bayes_psmi.results.fewer import DRAWS

KEYS = ("tmle", *(x for option, own in ADJUSTMENT_SETTINGS.items() for x in (option, *own)))
"""The command's own, which the library takes within ``weighting=`` and ``augment=``."""
_METHODS = {
    "nearest": ("ratio", "replace", "caliper", "exact"),
    "optimal": ("ratio", "caliper", "exact"),
    "full": ("caliper", "exact"),
    "subclass": ("exact", "subclasses"),
}
"""The settings for which each has a use."""


def weighting_of(settings: Settings) -> Any:
    if settings.get("learner") is not None:
        return Learned(**chosen(settings, ["learner", *ADJUSTMENT_SETTINGS["learner"]]))
    if settings.get("matching") is None:
        return settings.get("weighting", "logistic")
    with at(("matching",)):
        check_choice("matching", settings["matching"], _METHODS)
    own = chosen(settings, ADJUSTMENT_SETTINGS["matching"])
    if own.get("caliper") == "none" or own.get("caliper") is False:
        own["caliper"] = None
    return Matching(settings["matching"], **own)


def settings_of(weighting: Any) -> dict[str, Any]:
    """With its defaults, as a TOML file holds them."""
    if isinstance(weighting, Learned):
        return dict(vars(weighting))
    if not isinstance(weighting, Matching):
        return {"weighting": weighting}
    own = vars(weighting) | {"caliper": weighting.caliper or "none", "exact": [*weighting.exact]}
    return {"matching": weighting.method, **chosen(own, _METHODS[weighting.method])}


def with_defaults(settings: Settings) -> dict[str, Any]:
    """Those that depend on the adjustment."""
    weighting = weighting_of(settings)
    is_slow = type(weighting) in COSTLY and COSTLY[type(weighting)](weighting).is_slow
    draws = {"draws": "auto" if is_slow else DRAWS} | chosen(settings, ["draws"])
    return {**settings, **settings_of(weighting), **draws}


def changes_to(weighting: Any, asked: Settings) -> dict[str, Any]:
    """An alternative analysis's options for the library, where the main one has this weighting.

    It keeps those of the main one's settings for which it has a use. False turns an option off.
    """
    switches = ("augment", "pooled")
    changes = {k: None if x is False and k not in switches else x for k, x in asked.items()}
    changes = {k: x for k, x in changes.items() if k not in KEYS}
    if asked.get("tmle"):
        changes["augment"] = "tmle"
    if not (own := chosen(asked, ["weighting", *KEYS[1:]])):
        return changes
    main = settings_of(weighting)
    ways = {name: x for name in ("weighting", *ADJUSTMENT_SETTINGS) if (x := own.pop(name, None))}
    check_one_adjustment(ways)
    ways = ways or {
        k: x
        for k, x in chosen(main, ["weighting", *ADJUSTMENT_SETTINGS]).items()
        if asked.get(k) is not False
    }
    for option, names in ADJUSTMENT_SETTINGS.items():
        if option not in ways and (strays := chosen(own, names)):
            raise needless(next(iter(strays)), option)
    kept = chosen(main, _METHODS.get(ways.get("matching", ""), ADJUSTMENT_SETTINGS["learner"]))
    return changes | {"weighting": weighting_of(kept | own | ways)}


def adjustment_columns(settings: Settings) -> Iterator[str]:
    yield from as_list(settings.get("exact") or None)
    if isinstance(folds := settings.get("folds"), str):
        yield folds
