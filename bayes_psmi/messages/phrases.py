"""Labels and times as they read inside a sentence.

Nothing here knows English. Where a rule is not sure, it leaves the user's text as it is, in a form
of sentence that suits any text.
"""

import re

from bayes_psmi.messages.wording import number

YES, NO = (
    frozenset({"yes", "y", "true", "present", "1"}),
    frozenset({"no", "n", "false", "absent", "0"}),
)


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


GENERIC = _words("treatment drug therapy intervention exposure outcome event status endpoint")
"""Columns whose levels, such as "Placebo" or "Death", are understood without them."""
_CLASSIFIERS = _words(
    "arm assignment category cause class code dose ethnicity gender grade group level outcome race "
    "sex site stage state status type approach choice cohort method mode period regimen region "
    "route strategy technique timing"
)
"""Nouns that one cannot be without, so that their 0 does not mean "no"."""
_PREDICATES = _words(
    "alive any are at dead diabetic did do does drinker elderly ever female frail had has have "
    "hypertensive in is male never no non not obese old on overweight positive negative pregnant "
    "quit smoker smokes takes took underwent user uses was were"
)
"""Words that make a label describe a person, so that "no" cannot go before it."""
_COMMON = (
    GENERIC
    | _CLASSIFIERS
    | _PREDICATES
    | _words(
        "active acute adult age albumin alcohol all annual antibiotic arterial aspirin asthma "
        "ascites atrial baseline beta bilirubin birth birthweight blood body bone breast calcium "
        "cancer cardiac care cell change child children cholesterol chronic cigarette clinic "
        "cluster control copper coronary cost count country creatinine current daily day death "
        "delivery diabetes diet disease duration early earnings edema entry exercise failure "
        "family fever first follow former fracture glucose haemoglobin health heart height "
        "hemoglobin high history hospital hour household income index insulin insurance job kidney "
        "late left length liver log loss low lung lymph major marital maternal mean men moderate "
        "month new node number oedema oral other pain person physical placebo plasma "
        "platelet poverty "
        "preterm previous prior prothrombin pulse rate region relapse renal respiratory right risk "
        "sample school score serum severe size sleep sodium standard statin steroid stratum stroke "
        "study surgery survey survival time tobacco total transplant tumor tumour urban urine use "
        "usual visit vital vitamin wage waist week weight women year"
    )
)
_ENDINGS = re.compile(
    r"[a-z]{2,}(?:[st]ion|ment|ity|ness|[ae]nce|ancy|ency|sis|itis|megaly|emia|ectomy|otomy|"
    r"therapy|pathy|plasty|scopy|ology|olic|atic|etic|ical|onal|inal|ular|ative|atory|ure|ing|ed)"
)
_NAMES = _words(
    "adriatic alfred baltic beijing behring browning cushing epping ewing fleming florence "
    "florance genesis harding irving kipling lansing lawrence manning mohammed nanjing peking "
    "provence reading sterling stirling united wyoming"
)
"""Names that have one of those endings."""
_UNITS = {"year": "years|yrs", "month": "months", "week": "weeks", "day": "days", "hour": "hours"}


def running(label: str) -> str:
    """Without its capital, if its first word is plainly a common one and begins no title."""
    first = re.match(r"[A-Z][a-z]+(?![\w'\u2019])", label)
    if first is None:
        return label
    word, rest = first[0].lower(), label[first.end() :]
    stems = {word, word.removesuffix("s")} - _NAMES
    is_common = any(stem in _COMMON or _ENDINGS.fullmatch(stem) for stem in stems)
    is_title = re.match(r"[ -](?:of |and )?[A-Z][a-z]{2}", rest) and word not in (
        "no",
        "non",
        "not",
    )
    return word + rest if is_common and not is_title else label


def _tokens(text: str) -> list[str]:
    return re.findall(r"[^\W_]+", text.casefold())


def is_noun(text: str) -> bool:
    """Whether it can follow "the risk of" or "no", as "stroke" can and "had a stroke" cannot."""
    words = _tokens(text)
    if not words or re.search(r"[?=<>≤≥:]|\b(?:vs|versus|yes)\b", text, re.IGNORECASE):
        return False
    ends = {words[0], words[-1]}
    is_participle = words[-1].endswith("ed") or (words[0].endswith("ed") and words[2:])
    return not (ends & _PREDICATES or _CLASSIFIERS & {words[-1], *words[:-1][:1]} or is_participle)


def is_named(level: str) -> bool:
    """Whether a level is a word, and not a code or an answer."""
    return level.casefold() not in YES | NO and bool(re.search(r"[^\W\d_]{3}", level))


def mentions(text: str, other: str) -> bool:
    """Whether ``text`` has all the words of ``other``, in order."""
    return (
        bool(_tokens(other)) and f" {' '.join(_tokens(other))} " in f" {' '.join(_tokens(text))} "
    )


def is_generic(label: str) -> bool:
    """As are "Drug" and "Vital status", but not "Smoking status"."""
    return set(_tokens(label)) <= GENERIC | _words(
        "vital arm group at end of follow up final study"
    )


def time_unit(*names: str) -> str | None:
    """``year``, from the first of a duration's names to mention a unit, if that is unambiguous."""
    for name in names:
        words = " ".join(_tokens(name))
        if re.search(r"\b(?:age|calendar|log)\b", words):
            return None
        if found := [unit for unit, x in _UNITS.items() if re.search(rf"\b(?:{x})\b", words)]:
            undated = re.sub(r"\b(?:since|from|after)\b.*", "", name.casefold())
            is_scaled = re.search(r"\d|/|\b(?:per|tens|hundreds|thousands)\b", undated)
            return None if found[1:] or is_scaled else found[0]
    return None


def short(time: float) -> str:
    """A time as it was given or, with over three decimals, to three digits or a whole number."""
    if round(time, 3) == time:
        return number(time)
    return number(round(time) if abs(time) >= 100 else float(f"{time:.3g}"))
