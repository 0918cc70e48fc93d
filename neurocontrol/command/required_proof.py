"""The table [require.proof] of a scenario."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from neurocontrol.command.scenario_system import check_keys, flattened
from neurocontrol.errors import is_number
from neurocontrol.model.components.plant import neuron_of
from neurocontrol.model.loops.loop import ClosedLoop
from neurocontrol.model.system import System, is_controlled
from neurocontrol.model.values.parameters import POSITIVE, Parameter
from neurocontrol.proofs.bound import UltimateBound, ultimate_bound
from neurocontrol.proofs.certificate import Certificate
from neurocontrol.proofs.certify import Choice, certify, posed
from neurocontrol.proofs.lyapunov.uncertain import is_parameter, random_paths

_WHERE = "[require.proof]"
_KEYS = ("V", "region", "uncertain", "time_limit", "partial", "converges", "max_bound")


@dataclass(frozen=True)
class RequiredProof:
    """``options`` are the arguments of `certify`, or with a ``max_bound`` of `ultimate_bound`."""

    loop: ClosedLoop
    options: dict[str, Any]
    converges: bool
    max_bound: float | None

    @classmethod
    def read(cls, table: Any, system: System, over: Mapping[str, ArrayLike]) -> "RequiredProof":
        """Check the table, before any work is done. A path of a sweep becomes a range."""
        check_keys(table, _KEYS, _WHERE)
        if not is_controlled(system):
            raise ValueError(f"{_WHERE} needs a [loop].")
        for key in table.keys() & {"partial", "converges"}:
            if "max_bound" in table:
                raise ValueError(f"{_WHERE} {key} does not apply to a max_bound: remove one.")
            if not isinstance(table[key], bool):
                raise TypeError(f"{_WHERE} {key} must be true or false, not {table[key]!r}.")
        region, uncertain = (_ranges(table, key) for key in ("region", "uncertain"))
        loop = cast(ClosedLoop, system)
        if over and (drawn := [p for p in random_paths(loop) if p not in {*uncertain, *over}]):
            raise ValueError(
                f"{_WHERE} would not cover the random mismatch of {', '.join(drawn)}: give each a "
                "range in uncertain, or remove the mismatch."
            )
        for path, values in over.items():
            if not is_parameter(path):
                raise ValueError(f"{_WHERE} cannot cover a sweep of {path}: remove one of the two.")
            ends = np.append(values, uncertain.get(path, []))
            uncertain[path] = ends.min(), ends.max()
        V = _function(table.get("V", "auto"), len(neuron_of(system).states))
        if paths := over.keys() & posed(loop, V, region, uncertain).known_to_law:
            path = min(paths)
            raise ValueError(
                f"{_WHERE} cannot cover a sweep of {path}: the law's model follows it in a sweep, "
                "and keeps one value in a proof. Remove one of the two."
            )
        options: dict[str, Any] = {"V": V, "region": region, "uncertain": uncertain}
        if "partial" in table:
            options["partial"] = table["partial"]
        if "time_limit" in table:
            options["time_limit"] = POSITIVE.number(table["time_limit"], f"{_WHERE} time_limit")
        bound = table.get("max_bound")
        if bound is not None:
            bound = Parameter(at_least=0).number(bound, f"{_WHERE} max_bound")
        return cls(loop, options, table.get("converges", True), bound)

    def attempt(self) -> Certificate:
        """Return the outcome of the prover's work."""
        prove = certify if self.max_bound is None else ultimate_bound
        return prove(self.loop, **self.options)

    def judge(self, found: Certificate) -> tuple[str, float | str, bool]:
        """Return the requirement in words, what was found, and whether that meets it."""
        if isinstance(found, UltimateBound):
            words = f"a proof that |e| ends within {self.max_bound:g}"
            value = found.bound if found.bound < math.inf else found.status
            if found.from_region:
                return words, "only the region's own bound", False
            return words, value, found.bound <= (self.max_bound or 0.0)
        if not self.converges:
            return "a proof that V never rises", found.status, bool(found)
        status = "a weaker theorem" if found and not found.definite else found.status
        return "a proof that e tends to 0", status, bool(found and found.definite)


def _ranges(table: dict[str, Any], key: str) -> dict[str, Any]:
    if not isinstance(table.get(key, {}), dict):
        raise TypeError(f'{_WHERE} {key} must be a table, as in {{ "plant.x" = [-3, 3] }}.')
    return flattened(table.get(key, {}), {"low"})


def _function(given: object, count: int) -> Choice:
    if given == "auto":
        return "auto"
    if not (isinstance(given, list) and len(given) == count and all(map(is_number, given))):
        raise ValueError(
            f'{_WHERE} V must be "auto", or a list of {count} weights, one for the square of each '
            f"state's error, not {given!r}."
        )
    return lambda e: sum(weight * e[i] ** 2 for i, weight in enumerate(given))
