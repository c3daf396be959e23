"""The NetCDF file: datasets, blocks of bytes, and one JSON record that indexes them all.

NetCDF cannot hold every name, label or attribute. The record has the exact ones and is what
``load`` reads; the file also carries printable copies of the labels, for ArviZ and other tools.
"""

import hashlib
import io
import json
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5netcdf
import h5py
import numpy as np
import xarray as xr

from bayes_psmi.imputation.names import unique_name
from bayes_psmi.io.saved.scalars import (
    UnstorableError,
    attrs_to_json,
    from_json,
    saved_as_text,
    to_json,
)
from bayes_psmi.messages import InputError, printable
from bayes_psmi.runtime.limits import check_memory
from bayes_psmi.version import __version__

FORMAT = 6
_MARK = "bayes_psmi_format"
_OWN = "bayes_psmi"
_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_PACKED = {"compression": "gzip", "compression_opts": 1, "shuffle": True, "fletcher32": True}
_WORTH_PACKING = 8192


@dataclass(frozen=True)
class Contents:
    record: dict[str, Any]
    datasets: Mapping[str, xr.Dataset]
    blocks: Mapping[str, bytes]
    format: int = FORMAT


def digest(array: np.ndarray) -> str:
    """SHA-256 of the values in C order and little-endian, whatever the machine."""
    little = np.ascontiguousarray(array, array.dtype.newbyteorder("<"))
    return hashlib.sha256(little.reshape(-1).view(np.uint8).data).hexdigest()


def pack(contents: Contents, changes: list[str]) -> bytes:
    """The file's bytes. They are made in memory, as HDF5 does not recover from a full disk."""
    buffer = io.BytesIO()
    with h5netcdf.File(buffer, "w") as file:
        file.attrs[_MARK] = np.int32(FORMAT)
        file.attrs["title"] = f"A result of bayes_psmi {__version__}. It contains the data."
        datasets = {
            name: _write_dataset(file.create_group(name), dataset, changes)
            for name, dataset in contents.datasets.items()
        }
        own = file.create_group(_OWN)
        blocks = {name: _write_block(own, name, block) for name, block in contents.blocks.items()}
        record = contents.record | {"datasets": datasets, "blocks": blocks, "changes": changes}
        _write_block(own, "record", json.dumps(record, allow_nan=False).encode("ascii"))
    return buffer.getvalue()


def unpack(path: Path) -> Contents:
    with path.open("rb") as stream:
        if not _SIGNATURE.startswith(stream.read(len(_SIGNATURE))):
            raise _foreign()
        with reading(), h5py.File(stream, "r") as file:
            saved_format = _check_format(file.attrs.get(_MARK))
            record = json.loads(_read(file[f"{_OWN}/record"]).tobytes())
            datasets = {
                name: _read_dataset(file[name], entry) for name, entry in record["datasets"].items()
            }
            blocks = {
                name: _read(file[f"{_OWN}/{name}"], checksum).tobytes()
                for name, checksum in record["blocks"].items()
            }
    return Contents(record, datasets, blocks, saved_format)


@contextmanager
def reading() -> Iterator[None]:
    """Turn any failure to make sense of the file into one message."""
    try:
        yield
    except (InputError, MemoryError, ImportError):
        raise
    except Exception as error:  # HDF5, Arrow and JSON share no error type
        raise InputError(
            f"The file is cut short or damaged ({type(error).__name__}: {error}). Copy it again "
            "from its source, or run the analysis again."
        ) from error


def _foreign() -> InputError:
    return InputError(
        "This is not a result saved by bayes_psmi. Give a file written by bp.save, or by "
        "'bayes-psmi analyze --save'."
    )


def _check_format(number: Any) -> int:
    if number is None:
        raise _foreign()
    if (found := int(np.asarray(number).item())) > FORMAT:
        raise InputError(
            f"The file has format {found}, from a newer release; bayes_psmi {__version__} reads "
            f"up to format {FORMAT}. Upgrade it: pip install --upgrade bayes-psmi."
        )
    return found


def _write_block(group: Any, name: str, block: bytes) -> str:
    array = np.frombuffer(block, np.uint8)
    group.dimensions[f"{name}_byte"] = array.size
    group.create_variable(name, (f"{name}_byte",), data=array, **_PACKED)
    return digest(array)


def _netcdf_names(dataset: xr.Dataset) -> tuple[dict[Any, str], dict[Any, str]]:
    """Names for the dimensions and the variables. Only a dimension's labels share its name."""
    taken: list[str] = []

    def claim(name: Any) -> str:
        usable = re.fullmatch(r"[^\W_][\w.:+-]{0,200}", str(name)) and str(name) not in taken
        taken.append(str(name) if usable else unique_name(str(name), taken))
        return taken[-1]

    dims = {dim: claim(dim) for dim in dataset.dims}
    variables = {
        name: dims[name] if variable.dims == (name,) else claim(name)
        for name, variable in dataset.variables.items()
    }
    return dims, variables


def _write_dataset(group: Any, dataset: xr.Dataset, changes: list[str]) -> dict[str, Any]:
    dims, names = _netcdf_names(dataset)
    group.dimensions = {dims[dim]: size for dim, size in dataset.sizes.items()}
    entries = []
    for name, variable in dataset.variables.items():
        values, where = np.asarray(variable.values), f"variable {name!r}"
        entry = {
            "name": to_json(name),
            "dims": [to_json(dim) for dim in variable.dims],
            "coordinate": name in dataset.coords,
            "attrs": attrs_to_json(variable.attrs, where, changes),
        }
        place = names[name], [dims[dim] for dim in variable.dims]
        if values.dtype.kind in "biuf" and values.size:
            entry |= _write_numbers(group, *place, values)
        else:
            entry["values"] = _write_labels(group, *place, values, f"The {where}", changes)
        entries.append(entry)
    return {"variables": entries, "attrs": attrs_to_json(dataset.attrs, group.name, changes)}


def _write_numbers(group: Any, name: str, dims: list[str], values: np.ndarray) -> dict[str, str]:
    stored = values.astype("int8") if values.dtype == bool else values
    options = _PACKED if stored.nbytes > _WORTH_PACKING else {}
    variable = group.create_variable(name, dims, data=stored, **options)
    if values.dtype == bool:
        variable.attrs["dtype"] = "bool"  # xarray's convention
    return {"stored": name, "dtype": values.dtype.name, "sha256": digest(stored)}


def _write_labels(
    group: Any, name: str, dims: list[str], values: np.ndarray, where: str, changes: list[str]
) -> Any:
    texts = np.array([printable(cell) for cell in values.ravel()], object).reshape(values.shape)
    if values.size:
        group.create_variable(name, dims, h5py.string_dtype(), data=texts)
    try:
        return to_json(values)
    except UnstorableError as error:
        changes.append(saved_as_text(where, error))
        return to_json(texts)


def _read(stored: Any, checksum: str | None = None) -> np.ndarray:
    check_memory(stored.nbytes // 8, "The saved result", "Open it on a larger machine.")
    array = np.asarray(stored[()])
    if checksum is not None and digest(array) != checksum:
        raise ValueError(f"{stored.name} has changed since it was saved")
    return array


def _read_dataset(group: Any, entry: dict[str, Any]) -> xr.Dataset:
    data, coords = dict[Any, xr.Variable](), dict[Any, xr.Variable]()
    for item in entry["variables"]:
        if "values" in item:
            values = from_json(item["values"])
        else:
            values = _read(group[item["stored"]], item["sha256"]).astype(item["dtype"], copy=False)
        dims = [from_json(dim) for dim in item["dims"]]
        variable = xr.Variable(dims, values, from_json(item["attrs"]))
        (coords if item["coordinate"] else data)[from_json(item["name"])] = variable
    return xr.Dataset(data, coords, from_json(entry["attrs"]))
