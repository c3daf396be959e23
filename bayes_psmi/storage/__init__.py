"""Results on disk: ``save`` and ``load``, and ``export`` for other programs."""

from bayes_psmi.storage.exporting import export
from bayes_psmi.storage.saving import load, save

__all__ = ["export", "load", "save"]
