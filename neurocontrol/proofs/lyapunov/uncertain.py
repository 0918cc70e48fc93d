"""The bounds that a user gives a proof: on signals, and on parameters."""

import math
from collections.abc import Mapping

import numpy as np

from neurocontrol.errors import is_number, unknown
from neurocontrol.model.loops.loop import ClosedLoop
from neurocontrol.model.stimuli.ornstein_uhlenbeck import OrnsteinUhlenbeck
from neurocontrol.model.stimuli.signals import Signal, terms_in
from neurocontrol.model.system import outline_of
from neurocontrol.model.uncertainty import Mismatch
from neurocontrol.model.values.immutable import numbers

Region = Mapping[str, tuple[float | None, float | None]]
Uncertain = Mapping[str, tuple[float, float]]
Bounds = dict[str, tuple[float, float]]

DISTURBANCE = "disturbance"
_PARAMETERS = ("plant", "reference", "controller", "model", "saturation", DISTURBANCE)


def checked_region(region: Region, names: list[str]) -> Bounds:
    """Return a user's region, with infinities for None."""
    if not isinstance(region, Mapping):
        raise TypeError(f'region must be a dict such as {{"e": (-1, 1)}}, not {region!r}.')
    if strange := [name for name in region if name not in names]:
        raise unknown(strange[0], names, "region: the loop has no signal")
    return {name: _pair(bounds, f"region[{name!r}]") for name, bounds in region.items()}


def _pair(bounds: object, label: str) -> tuple[float, float]:
    pair = np.array(bounds, dtype=object)
    low, high = pair if pair.shape == (2,) else (math.nan, math.nan)
    low, high = -math.inf if low is None else low, math.inf if high is None else high
    if not (is_number(low) and is_number(high) and low <= high):
        raise ValueError(f"{label} must be (low, high), not {bounds!r}.")
    return float(low), float(high)


def with_uncertain(loop: ClosedLoop, uncertain: Uncertain | None) -> tuple[ClosedLoop, Bounds]:
    """Return the loop in which the ranges take the place of any random mismatch, and the ranges."""
    if not isinstance(uncertain, Mapping | None):
        raise TypeError(
            f'uncertain must be a dict such as {{"plant.b": (2.9, 3.1)}}, not {uncertain!r}.'
        )
    if not uncertain:
        return loop, {}
    if uncertain.keys() - {DISTURBANCE} or not random_paths(loop):
        fixed = {
            path: value
            for path, value in outline_of(loop).fixed_mismatch().items()
            if not _is_covered(path, uncertain)
        }
        loop = loop.replace(mismatch=Mismatch(fixed) if fixed else None)
    if DISTURBANCE in uncertain and not isinstance(loop.disturbance, float):
        loop = loop.replace(disturbance=0.0)
    paths = [path for path in numbers(loop) if is_parameter(path)]
    ranges = {}
    for path, bounds in uncertain.items():
        if path not in paths:
            raise unknown(path, [*paths, DISTURBANCE], "uncertain: a proof has no parameter")
        ranges[path] = _pair(bounds, f"uncertain[{path!r}]")
        if not np.isfinite(ranges[path]).all():
            raise ValueError(f"uncertain[{path!r}] must have two finite ends, not {bounds!r}.")
        for end in ranges[path]:
            loop.replace({path: end})  # refuses a value outside the parameter's range
    return loop, ranges


def _is_covered(path: str, ranges: Uncertain) -> bool:
    return path in ranges or path.partition(".")[0] in ranges  # as a disturbance's numbers are


def varying_paths(given: ClosedLoop, ranges: Bounds) -> set[str]:
    """Return the paths that a range or a loop's own mismatch can move from their nominal values."""
    constants, nominal = outline_of(given).constants(), numbers(given)
    moved = {path for path, ends in ranges.items() if ends != (nominal.get(path),) * 2}
    return moved | (nominal.keys() - constants.keys() - ranges.keys())


def switched_on_by_mismatch(given: ClosedLoop, ranges: Bounds) -> list[str]:
    """Return the random paths without a range whose nominal value takes a term away.

    That is 0 for a level, a delay or an amplitude, and infinity for a limit.
    """
    constants = outline_of(given).constants()
    return [
        path
        for path, value in numbers(given).items()
        if abs(value) in (0, math.inf) and path not in constants and not _is_covered(path, ranges)
    ]


def is_parameter(path: str) -> bool:
    """Tell whether a path is of a kind that a proof can take a range of."""
    return path.partition(".")[0] in _PARAMETERS


def mismatch_advice(paths: list[str]) -> str:
    """Say what to do about a random mismatch: ``uncertain`` takes only some paths."""
    others = [path for path in paths if not is_parameter(path)]
    advice = ["For mismatch, give ranges as uncertain=."] * (len(others) < len(paths))
    if others:
        advice.append(
            f"A proof takes no range of {', '.join(others)}: leave that out of the mismatch, and "
            "use monte_carlo for it."
        )
    return " ".join(advice)


def random_paths(loop: ClosedLoop) -> list[str]:
    """Return the paths whose values are drawn anew in each trial."""
    outline = outline_of(loop)
    drawn = outline.mismatched() if "random mismatch" in outline.imperfections() else {}
    return [path for path in drawn if path not in outline.fixed_mismatch()]


def left_out(loop: ClosedLoop, ranges: Bounds) -> tuple[str, ...]:
    """Return, as assumptions, what the ranges take the place of without covering it."""
    found = []
    if ranges.keys() - {DISTURBANCE} and (
        paths := [p for p in random_paths(loop) if p not in ranges]
    ):
        found.append(f"there is no random mismatch of {', '.join(paths)}, unlike in the loop")
    if DISTURBANCE in ranges and _leaves(loop, *ranges[DISTURBANCE]):
        found.append("the loop's own disturbance, which leaves that range, is absent")
    return tuple(found)


def _leaves(loop: ClosedLoop, low: float, high: float) -> bool:
    fixed = outline_of(loop).fixed_mismatch()
    loop = loop.replace({p: v for p, v in fixed.items() if p.startswith(DISTURBANCE)})
    own = loop.disturbance
    if not isinstance(own, Signal):
        return isinstance(own, float) and own != 0 and not low <= own <= high
    if any(path.startswith(DISTURBANCE) for path in terms_in(loop, OrnsteinUhlenbeck)):
        return True
    marks = np.array(
        [v for p, v in numbers(loop).items() if p.startswith(DISTURBANCE)], dtype=float
    )
    times = np.r_[loop.switch_on + np.geomspace(1e-6, 1e6, 20_000), marks[np.isfinite(marks)]]
    values, slack = own(times[times >= loop.switch_on]), 1e-12 * (high - low)
    return bool(values.min() < low - slack or values.max() > high + slack)
