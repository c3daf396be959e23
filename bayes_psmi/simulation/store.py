"""A run's folder: ``run.json``, and for each scenario its settings and its batches as Parquet."""

import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from bayes_psmi.messages import InputError
from bayes_psmi.runtime.files import replacing
from bayes_psmi.simulation.records import SCHEMA

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Store:
    """Reads and writes one run's folder. A file is there whole or not at all."""

    folder: Path

    def random_seed(self) -> int | None:
        """The seed of the run in the folder, or None if no run has started there."""
        path = self.folder / "run.json"
        if not path.exists():
            if self.folder.exists() and (self.folder.is_file() or any(self.folder.glob("[!.]*"))):
                raise InputError(
                    f"'{self.folder}' is in use and holds no simulation. Choose a new folder."
                )
            return None
        header = _read_json(path, "format_version")
        if header["format_version"] != FORMAT_VERSION:
            raise InputError(
                f"'{self.folder}' is in format {header['format_version']}, and this release reads "
                f"format {FORMAT_VERSION}. Upgrade bayes_psmi."
            )
        return _read_json(path, "random_seed")["random_seed"]

    def settings(self) -> dict[str, dict[str, Any]]:
        """The settings of each scenario that was started."""
        paths = sorted(self.folder.glob("scenario-*/settings.json"))
        found = [_read_json(path, "name", "truth") for path in paths]
        return {settings["name"]: settings for settings in found}

    def start(self, random_seed: int, wanted: Mapping[str, Mapping[str, Any]]) -> None:
        """Record new scenarios, unless any differs from its namesake in the folder."""
        stored_seed = self.random_seed()
        if stored_seed not in (None, random_seed):
            raise InputError(
                f"'{self.folder}' holds a run with the seed {stored_seed}, not {random_seed}. "
                "Use that seed to continue it, or choose another folder."
            )
        stored = {name.casefold(): settings for name, settings in self.settings().items()}
        for name, settings in wanted.items():
            self._check_same(stored.get(name.casefold(), settings), settings)
        if stored_seed is None:
            header = {"format_version": FORMAT_VERSION, "random_seed": random_seed}
            write_whole(self.folder / "run.json", json.dumps(header, indent=2).encode())
        for name, settings in wanted.items():
            if name.casefold() not in stored:
                text = json.dumps(settings, indent=2)
                write_whole(self._home(name) / "settings.json", text.encode())

    def save(self, name: str, batch: pa.Table) -> None:
        """Add a batch of one scenario's replicates."""
        first, *_, last = batch["replicate"].to_pylist() * 2
        sink = pa.BufferOutputStream()
        pq.write_table(batch, sink, write_page_checksum=True)
        path = self._home(name) / f"{first:07d}-{last:07d}.parquet"
        write_whole(path, sink.getvalue().to_pybytes())

    def read(self, name: str) -> pa.Table:
        """A scenario's replicates in order, each once."""
        paths = sorted(self._home(name).glob("[0-9]*.parquet"))
        table = pa.concat_tables([SCHEMA.empty_table(), *map(_read_batch, paths)])
        # Two runs at once in one folder may both save a replicate, with the same numbers.
        return table.take(np.unique(table["replicate"].to_numpy(), return_index=True)[1])

    def _home(self, name: str) -> Path:
        return self.folder / f"scenario-{name}"

    def _check_same(self, stored: Mapping[str, Any], wanted: Mapping[str, Any]) -> None:
        keys = [key for key in {**stored, **wanted} if stored.get(key) != wanted.get(key)]
        changes = [
            f"{key} was {stored.get(key)!r} and is now {wanted.get(key)!r}"
            for key in keys
            if key != "data_digest"
        ]
        if keys:
            raise InputError(
                f"'{self.folder}' holds scenario {wanted['name']!r} with other settings: "
                f"{'; '.join(changes) or 'its generator now makes different data'}. "
                "Restore them, or choose another folder."
            )


def write_whole(path: Path, content: bytes) -> None:
    """Make the folder if need be, and write so that a kill cannot leave half a file."""
    with suppress(OSError):  # ``replacing`` says what is wrong with the folder
        path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as file:
        file.write(content)


def _read_json(path: Path, *required: str) -> dict[str, Any]:
    try:
        content = json.loads(path.read_bytes())
    except (OSError, ValueError):
        content = None
    if not isinstance(content, dict) or not all(key in content for key in required):
        raise InputError(f"Cannot read '{path}'. Restore it, or choose another folder.")
    return content


def _read_batch(path: Path) -> pa.Table:
    try:
        with pq.ParquetFile(path, page_checksum_verification=True) as file:
            return file.read(use_threads=False).cast(SCHEMA)
    except (OSError, ValueError, pa.ArrowException) as error:
        raise InputError(
            f"Cannot read '{path}'. Delete it and run again: its replicates will be redone."
        ) from error
