"""The standard spellings of a missing value, in small letters."""

SPELLINGS = frozenset({"", "na", "n/a", "nan", "null", ".", "#n/a", "#null!", "<na>"})

# These are also real levels: North America, "not applicable", a null genotype, Nan province.
WORDS = frozenset({"na", "n/a", "null", "nan"})
