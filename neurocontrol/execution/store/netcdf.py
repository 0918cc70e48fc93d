"""Datasets on disk: NetCDF, with a format version and a checksum."""

import contextlib
import hashlib
import json
import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from neurocontrol.errors import refuse_if_too_large
from neurocontrol.execution.store.atomic import replacing
from neurocontrol.version import __version__

if TYPE_CHECKING:
    import xarray as xr


FORMAT_VERSION = 2


PathLike = str | os.PathLike[str]


# The attributes that the checksum covers, so that users may add their own.
_CHECKED = (
    "kind",
    "system",
    "solver",
    "duration",
    "seed",
    "trial",
    "diverged",
    "band",
    "equations",
)


_CHECKED_FROM_FORMAT_2 = ("library_version", "earlier_versions")


def write(dataset: "xr.Dataset", path: PathLike) -> None:
    """Write a dataset atomically."""
    checksum = _checksum(dataset, FORMAT_VERSION)
    stamped = dataset.assign_attrs(neurocontrol_format=FORMAT_VERSION, checksum=checksum)
    with replacing(path) as draft, _without_a_cluster():
        stamped.to_netcdf(draft, engine="h5netcdf")


def _without_a_cluster() -> contextlib.AbstractContextManager[object]:
    """Keep xarray from asking a Dask scheduler for a lock, since that scheduler may be lost."""
    if "distributed" not in sys.modules:
        return contextlib.nullcontext()
    import dask

    return dask.config.set(scheduler=dask.get)


def read(path: PathLike) -> "xr.Dataset":
    """Return the dataset in a file, if it is ours, whole, and in a format that we know."""
    import xarray as xr

    file = Path(path).expanduser()
    if not file.is_file():
        raise FileNotFoundError(f"There is no file {path}.")
    try:
        with xr.open_dataset(
            file, engine="h5netcdf", decode_times=False, decode_timedelta=False
        ) as lazy:
            version = lazy.attrs.get("neurocontrol_format")
            refuse_if_too_large(lazy.nbytes / 16, f"{path}", "Open it lazily, with xarray.")
            dataset = lazy.load()
            whole = (
                isinstance(version, int | np.integer)
                and 1 <= version <= FORMAT_VERSION
                and dataset.attrs["checksum"] == _checksum(dataset, int(version))
            )
    except (BlockingIOError, PermissionError) as error:
        raise ValueError(
            f"{path} is locked, or may not be read: close any program that has it open to write. "
            f"The system says: {error}"
        ) from None
    except Exception as error:  # HDF5 reports damage in many ways
        raise ValueError(f"{path} is damaged, or is not a neurocontrol result: {error}") from None
    if not isinstance(version, int | np.integer):
        raise ValueError(f"{path} is not a neurocontrol result: it has no format version.")
    if version > FORMAT_VERSION:
        raise ValueError(
            f"{path} has format {version}, from a newer neurocontrol; this one ({__version__}) "
            f"reads formats up to {FORMAT_VERSION}. Upgrade it, or open the file with xarray."
        )
    if not whole:
        raise ValueError(f"{path} is damaged or was edited: its checksum does not match.")
    return dataset


def _checksum(dataset: "xr.Dataset", version: int) -> str:
    names = _CHECKED + (_CHECKED_FROM_FORMAT_2 if version >= 2 else ())
    names += ("measures",) if "measures" in dataset.attrs else ()
    attributes = [np.asarray(dataset.attrs.get(name, "")).item() for name in names]
    digest = hashlib.sha256(json.dumps(attributes).encode())
    for name, variable in sorted(dataset.variables.items()):
        if "role" in variable.attrs:
            labels = [variable.attrs.get(key) for key in ("role", "long_name", "units")]
            digest.update(json.dumps([name, variable.shape, *labels]).encode())
            digest.update(np.ascontiguousarray(variable.to_numpy(), "<f8").tobytes())
    return digest.hexdigest()
