"""The standard spellings of a missing value, in small letters."""

_OF_DATABASES = {"null", "\\n"}
# Excel translates #N/A: here into German, Dutch, Spanish and its kin, Danish and Swedish.
_OF_EXCEL = {"#n/a", "#null!", "#nv", "#n/b", "#n/d", "#i/t", "#saknas!"}
SPELLINGS = frozenset({"", "na", "n/a", "nan", ".", "<na>", *_OF_DATABASES, *_OF_EXCEL})

# Among texts these may be meant as a level. '-' and 'None' are not here, since they may mean zero.
AMONG_NUMBERS = frozenset({"missing", "(missing)", "<missing>", "n.a.", "n.a"})

# These are also real levels: North America, "not applicable", a null genotype, Nan province.
WORDS = frozenset({"na", "n/a", "null", "nan"})
