"""Everything that decides a scenario's numbers, and the random streams that follow from it."""

import dataclasses
import hashlib
import json
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_psmi.messages import InputError
from bayes_psmi.simulation.scenario import AnyScenario
from bayes_psmi.version import __version__


@dataclass(frozen=True)
class Plan:
    """A scenario, the run's seed, and the extras to record."""

    scenario: AnyScenario
    random_seed: int
    variances: bool
    balance: bool
    version: str = __version__

    def cohort(self, replicate: int) -> tuple[pd.DataFrame, pd.DataFrame]:
        """A replicate's data, before and after values go missing."""
        frames = self.scenario.generate(np.random.default_rng(self._stream(replicate, 0)))
        match frames:
            case (pd.DataFrame() as full, pd.DataFrame() as observed) if full.index.equals(
                observed.index
            ):
                return full, observed
        raise InputError(
            "The generator must return two DataFrames with the same index: the data before and "
            "after values go missing."
        )

    def sampling(self, replicate: int) -> dict[str, Any]:
        """The options of :func:`analyze` that the runner sets for a replicate."""
        return {
            "draws": int(self.scenario.draws),
            "chains": 1,
            "cores": 1,
            "random_seed": int(self._stream(replicate, 1).generate_state(1, np.uint64)[0]),
            "progressbar": False,
        }

    def _stream(self, replicate: int, purpose: int) -> np.random.SeedSequence:
        name = int.from_bytes(hashlib.sha256(self.scenario.name.encode()).digest()[:8], "big")
        return np.random.SeedSequence(self.random_seed, spawn_key=(name, replicate, purpose))

    def settings(self) -> dict[str, Any]:
        """The plan as JSON values. A digest of the first cohort stands for the generator's code."""
        scenario: Any = self.scenario
        fields = {f.name: getattr(scenario, f.name) for f in dataclasses.fields(scenario)}
        fields.pop("generate", None)
        settings = {
            **fields,
            "truth": {measure: float(f"{value:.10g}") for measure, value in scenario.truth.items()},
            "random_seed": self.random_seed,
            "variances": self.variances,
            "balance": self.balance,
            "version": self.version,
            "data_digest": digest(*self.cohort(0)),
        }
        return json.loads(json.dumps(settings, default=_plain))


def digest(*frames: pd.DataFrame) -> str:
    """A hash that ignores the last digits, in which machines may differ."""
    text = "".join(frame.to_csv(float_format="%.5g", lineterminator="\n") for frame in frames)
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def _plain(value: object) -> object:
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else repr(value)
