"""The standard spellings of a missing value, in small letters."""

SPELLINGS = frozenset({"", "na", "n/a", "nan", "null", ".", "#n/a", "#null!", "<na>"})
