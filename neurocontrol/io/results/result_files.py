"""Load runs and studies."""

import json
from typing import Any

import sympy

from neurocontrol.execution.points import Points, grid, variants, with_delays_of
from neurocontrol.execution.store.description import (
    build,
    catalogue,
    describe,
    differences,
    holds_stand_in,
)
from neurocontrol.execution.store.netcdf import PathLike, read
from neurocontrol.execution.store.variables import done_mask
from neurocontrol.io.hdf5 import refuse_if_locked
from neurocontrol.io.results.datasets import result_of
from neurocontrol.model.system import System, equations_of
from neurocontrol.studies.run import Run
from neurocontrol.studies.study import Study
from neurocontrol.version import __version__


def load(path: PathLike, system: System | None = None, *, partial: bool = False) -> Run | Study:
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
    refuse_if_locked(path)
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


def _check_system(stored: dict[str, Any], system: System, over: Points, path: PathLike) -> None:
    data = json.loads(stored["system"])
    rebuilt = build(data, catalogue())  # fills in any field that a later release has added
    found = differences(data if holds_stand_in(rebuilt) else describe(rebuilt), describe(system))
    # Another version may word the same equations differently; a replay still checks its result.
    versions = stored["library_version"], stored["sympy_version"]
    if not found and versions == (__version__, sympy.__version__):
        traced = with_delays_of(variants(system, grid(over)))  # as a sweep is traced
        if equations_of(traced).text() != stored["equations"]:
            found.append("its equations differ")
    if found:
        raise ValueError(f"That is not the system in {path}: {'; '.join(found[:4])}.")
