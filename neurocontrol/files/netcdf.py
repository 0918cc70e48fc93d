"""Result files: NetCDF, with a format version and a checksum."""

import contextlib
import hashlib
import json
import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy

from neurocontrol.errors import refuse_if_too_large
from neurocontrol.files.atomic import replacing
from neurocontrol.files.datasets import done_mask, result_of
from neurocontrol.files.description import build, catalogue, describe, differences, holds_stand_in
from neurocontrol.studies.experiment import equations_of
from neurocontrol.studies.points import Points, grid, variants
from neurocontrol.studies.run import Run
from neurocontrol.studies.study import Study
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


def load(path: PathLike, system: Any = None, *, partial: bool = False) -> Any:
    """Open a saved run or study. Nothing in the file is executed.

    Parameters
    ----------
    path : path
        A file from `Run.save` or `Study.save`, or a checkpoint.
    system : optional
        The system that was simulated. It is needed only to simulate again (``replay``) with blocks
        of your own, and is checked against the file.
    partial : bool, optional
        Whether to open an unfinished checkpoint. A study then holds its finished trials alone,
        whose numbers are ``trial_numbers``. A sweep keeps its grid, and masks the other trials.
        Statistics cover only the finished ones.

    Returns
    -------
    Run or Study

    Examples
    --------
    >>> from neurocontrol.plants import FitzHughNagumo
    >>> nc.simulate(FitzHughNagumo(I=1), 50).save("run.nc")
    >>> nc.load("run.nc").system
    FitzHughNagumo(I=1.0)
    """
    dataset = read(path)
    done = done_mask(dataset)
    if not done.any() or not (partial or done.all()):
        raise ValueError(
            f"{path} is a checkpoint with {done.sum():,} of {done.size:,} trials done: run the "
            "study again with checkpoint=... to finish it"
            + (", or open those with nc.load(path, partial=True)." if done.any() else ".")
        )
    result = result_of(dataset, system)
    if system is not None:
        _check_system(dataset.attrs, system, getattr(result, "over", {}), path)
    return result


def _check_system(stored: dict[str, Any], system: Any, over: Points, path: PathLike) -> None:
    data = json.loads(stored["system"])
    rebuilt = build(data, catalogue())  # fills in any field that a later release has added
    found = differences(data if holds_stand_in(rebuilt) else describe(rebuilt), describe(system))
    # Another version may word the same equations differently; a replay still checks its result.
    versions = stored["library_version"], stored["sympy_version"]
    if not found and versions == (__version__, sympy.__version__):
        traced = variants(system, grid(over))[0]  # a sweep is traced at its first point
        if equations_of(traced).text() != stored["equations"]:
            found.append("its equations differ")
    if found:
        raise ValueError(f"That is not the system in {path}: {'; '.join(found[:4])}.")


def save(result: Run | Study, path: PathLike) -> None:
    """Write a result."""
    write(result.to_xarray(), path)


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
            is_known = isinstance(version, int | np.integer) and 1 <= version <= FORMAT_VERSION
            whole = is_known and dataset.attrs["checksum"] == _checksum(dataset, version)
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


def _checksum(dataset: "xr.Dataset", version: Any) -> str:
    names = _CHECKED + (_CHECKED_FROM_FORMAT_2 if version >= 2 else ())
    attributes = [np.asarray(dataset.attrs.get(name, "")).item() for name in names]
    digest = hashlib.sha256(json.dumps(attributes).encode())
    for name, variable in sorted(dataset.variables.items()):
        if "role" in variable.attrs:
            labels = [variable.attrs.get(key) for key in ("role", "long_name", "units")]
            digest.update(json.dumps([name, variable.shape, *labels]).encode())
            digest.update(np.ascontiguousarray(variable.to_numpy(), "<f8").tobytes())
    return digest.hexdigest()
