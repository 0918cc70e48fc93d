"""Result files: NetCDF, with a format version and a checksum."""

import hashlib
import json
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy

from neurocontrol.errors import refuse_if_too_large
from neurocontrol.files.atomic import replacing
from neurocontrol.files.datasets import result_of, with_role
from neurocontrol.files.description import build, catalogue, describe, differences, holds_stand_in
from neurocontrol.studies.experiment import equations_of
from neurocontrol.studies.run import Run
from neurocontrol.studies.study import Study
from neurocontrol.version import __version__

if TYPE_CHECKING:
    import xarray as xr

FORMAT_VERSION = 1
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


def load(path: PathLike, system: Any = None) -> Any:
    """Open a saved run or study. Nothing in the file is executed.

    Parameters
    ----------
    path : path
        A file from `Run.save` or `Study.save`, or a finished checkpoint.
    system : optional
        The system that was simulated. It is needed only to simulate again (``replay``) with blocks
        of your own, and is checked against the file.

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
    for done in with_role(dataset, "done").values():
        raise ValueError(
            f"{path} is a checkpoint with {done.sum():,} of {done.size:,} trials done: run the "
            "study again with checkpoint=... to finish it."
        )
    if system is not None:
        _check_system(dataset.attrs, system, path)
    return result_of(dataset, system)


def _check_system(stored: dict[str, Any], system: Any, path: PathLike) -> None:
    text, data = equations_of(system).text(), json.loads(stored["system"])
    rebuilt = build(data, catalogue())  # fills in any field that a later release has added
    found = differences(data if holds_stand_in(rebuilt) else describe(rebuilt), describe(system))
    # Another version may word the same equations differently; a replay still checks its result.
    versions = stored["library_version"], stored["sympy_version"]
    if versions == (__version__, sympy.__version__) and text != stored["equations"]:
        found.append("its equations differ")
    if found:
        raise ValueError(f"That is not the system in {path}: {'; '.join(found[:4])}.")


def save(result: Run | Study, path: PathLike) -> None:
    """Write a result."""
    write(result.to_xarray(), path)


def write(dataset: "xr.Dataset", path: PathLike) -> None:
    """Write a dataset atomically."""
    stamped = dataset.assign_attrs(neurocontrol_format=FORMAT_VERSION, checksum=_checksum(dataset))
    with replacing(path) as draft:
        stamped.to_netcdf(draft, engine="h5netcdf")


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
            whole = version == FORMAT_VERSION and dataset.attrs["checksum"] == _checksum(dataset)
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


def _checksum(dataset: "xr.Dataset") -> str:
    attributes = [np.asarray(dataset.attrs.get(name, "")).item() for name in _CHECKED]
    digest = hashlib.sha256(json.dumps(attributes).encode())
    for name, variable in sorted(dataset.variables.items()):
        if "role" in variable.attrs:
            labels = [variable.attrs.get(key) for key in ("role", "long_name", "units")]
            digest.update(json.dumps([name, variable.shape, *labels]).encode())
            digest.update(np.ascontiguousarray(variable.to_numpy(), "<f8").tobytes())
    return digest.hexdigest()
