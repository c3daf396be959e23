"""The software that a result was computed with."""

import platform
from collections.abc import Mapping
from contextlib import suppress
from functools import cache
from importlib import metadata

from bayes_psmi.version import __version__

_LIBRARIES = ("pymc", "pytensor", "arviz-stats", "numpy", "scipy", "pandas", "xarray")


@cache
def installed_versions(*optional: str) -> Mapping[str, str]:
    """Versions by the name that pip uses, and ``python``. Nothing is imported to find them."""
    versions = {"python": platform.python_version(), "bayes-psmi": __version__}
    for name in (*_LIBRARIES, *optional):
        # A frozen application may have a library without its metadata.
        with suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    return versions
