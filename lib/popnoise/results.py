"""Results: what every dataset records about its origin, and how it is saved and opened."""

from __future__ import annotations

import hashlib
import io
import json
import os
import uuid
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import xarray as xr

from . import __version__

VERSION = __version__
#: Layout of results and checkpoints. Whoever raises it adds a migration to :func:`load`.
#: Format 2 adds the checksum, so a dataset is of format 1 until :func:`save` has written it.
FORMAT_VERSION = 2
#: Attributes that mean something to :func:`load`, to NetCDF and HDF5, or to xarray.
_RESERVED = {
    *("parameters", "format_version", "coordinates"),
    *("NAME", "CLASS", "DIMENSION_LIST", "DIMENSION_LABELS", "REFERENCE_LIST"),
}
_SEAL = b"\npopnoise sha256 "
_SEAL_LENGTH = len(_SEAL) + 64
#: A NetCDF group that says that the file was sealed. A copy made with xarray has neither.
_SEALED = "popnoise_checksum"


def provenance(
    parameters: Mapping[str, Any], seed: int | None = None, **more: Any
) -> dict[str, Any]:
    """Attributes that NetCDF can hold: each parameter by name, and all of them as JSON.

    A parameter keeps its name, and a setting of that name becomes ``popnoise_<name>``. Only a name
    that the file itself needs is given up, for ``parameter_<name>``.
    """
    attrs: dict[str, Any] = {}
    for name, value in parameters.items():
        if isinstance(value, int | float | str):
            if name in _RESERVED or name.startswith(("_", "popnoise_", "parameter_")):
                name = f"parameter_{name}"
            attrs[name] = int(value) if isinstance(value, bool) else value
    if seed is not None:
        more["seed"] = seed if seed < 2**63 else str(seed)
    for name, value in more.items():
        if value is not None:
            attrs[f"popnoise_{name}" if name in attrs else name] = value
    return attrs | {
        "parameters": json.dumps(dict(parameters), sort_keys=True),
        "popnoise_version": VERSION,
        "format_version": 1,
    }


def write_sealed(content: bytes | memoryview, path: Path, sync: bool = True) -> None:
    """Write ``content`` and its checksum. ``path`` holds either its old bytes or all of the new."""
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.partial")
    try:
        with open(partial, "wb") as file:
            file.write(content)
            file.write(_SEAL + hashlib.sha256(content).hexdigest().encode())
            if sync:
                file.flush()
                os.fsync(file.fileno())
        os.replace(partial, path)
    except OSError as error:
        raise OSError(error.errno, f"cannot write {path}: {error.strerror or error}") from None
    finally:
        with suppress(OSError):
            partial.unlink()


def is_sealed(content: bytes, path: Path) -> bool:
    """Whether a file's ``content`` ends in a checksum. A wrong one is an error."""
    seal = content[-_SEAL_LENGTH:]
    if not seal.startswith(_SEAL):
        return False
    if seal != _SEAL + hashlib.sha256(memoryview(content)[:-_SEAL_LENGTH]).hexdigest().encode():
        raise ValueError(f"{path} is damaged: it does not match its checksum")
    return True


def check_format(version: Any, path: Path) -> None:
    if version is None:
        raise ValueError(f"{path} has no format_version: popnoise did not write it")
    if version not in range(1, FORMAT_VERSION + 1):
        raise ValueError(
            f"{path} has format version {version}, newer than the {FORMAT_VERSION} that "
            f"popnoise {VERSION} reads: upgrade popnoise"
        )


def to_netcdf(result: xr.Dataset) -> memoryview:
    """A NetCDF-4 file in memory. HDF5 crashes when it meets a full disk, so it never meets one."""
    import h5netcdf

    buffer = io.BytesIO()
    large = [n for n, v in result.data_vars.items() if v.size > 500 and v.dtype.kind in "biuf"]
    with h5netcdf.File(buffer, "w", decode_vlen_strings=True) as file:
        # Dataset.to_netcdf would ask a Dask scheduler, if there is one, for a lock on the buffer.
        store = xr.backends.H5NetCDFStore(file, mode="w", lock=False)
        result.dump_to_store(store, encoding={name: {"zlib": True} for name in large})
        note = "The last line of this file holds the SHA-256 of all bytes before that line."
        file.create_group(_SEALED).attrs["comment"] = note
    return buffer.getbuffer()


def save(result: xr.Dataset, path: Path) -> None:
    """Write NetCDF atomically, with a checksum after its end, which NetCDF readers ignore."""
    write_sealed(to_netcdf(result.assign_attrs(format_version=FORMAT_VERSION)), path)


def load(path: str | os.PathLike[str]) -> xr.Dataset:
    """Read a saved result into memory, after checking its checksum and its format.

    Plain ``xarray.open_dataset`` opens the same files, without the checks. A file of format 1, or
    one that you wrote with ``to_netcdf``, has no checksum and is only checked to be readable.
    """
    import h5py

    path = Path(path).expanduser()
    if not path.is_file():
        raise FileNotFoundError(f"there is no file {path}")
    content = path.read_bytes()
    sealed = is_sealed(content, path)  # first, since damaged bytes can crash HDF5
    try:
        with h5py.File(io.BytesIO(content)) as file:
            lost_seal = not sealed and _SEALED in file
        result = xr.load_dataset(io.BytesIO(content), engine="h5netcdf")
    except (OSError, ValueError, LookupError, RuntimeError, TypeError, OverflowError) as error:
        raise ValueError(f"{path} is truncated, damaged or not a NetCDF-4 file") from error
    check_format(result.attrs.get("format_version"), path)
    if lost_seal:
        raise ValueError(
            f"{path} has lost its checksum: it is damaged, or another program has changed it"
        )
    result.encoding["source"] = str(path)
    return result
