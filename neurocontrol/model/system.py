"""The one interface through which every tool sees a plant, a network or a loop."""

import abc
import copy
import dataclasses
import functools
from collections.abc import Hashable, Iterable, Mapping
from typing import Self

import numpy as np
import sympy
from sympy import Expr, S

from neurocontrol.ir.model import Model
from neurocontrol.ir.populations import Population, Projection
from neurocontrol.ir.symbols import TIME, nominal_values
from neurocontrol.ir.values import Numbers
from neurocontrol.model.stimuli.signals import traces_in
from neurocontrol.model.values.immutable import Record, numbers


class System(Record):
    """Whatever can be simulated: a `Plant`, a `Network` or a `ClosedLoop`.

    Users name the fields and helpers of their plants as they please, so a system has no public
    methods for the tools. They ask `outline_of` it instead.
    """

    def _outline(self) -> "Outline":
        raise NotImplementedError

    def _overridden(self) -> set[str]:
        return self._outline().overridden()


class Outline(abc.ABC):
    """What a system tells the tools about itself. Only its equations and signals need tracing.

    The defaults describe one free, deterministic neuron.
    """

    system: System
    prefix = ""  # before the names of the neuron's states, among the signals
    neuron_path = ""  # where the neuron's model lies in the system
    network_path: str | None = None
    nodes: tuple[Hashable, ...] | None = None
    target: str | None = None  # the signal that the output should follow, if there is a controller
    is_common = False  # one controller acts on the means of all nodes
    switch_on = 0.0  # from when the equations have their lasting form
    _ranged: frozenset[str] = frozenset()

    @abc.abstractmethod
    def wired(self, extra_input: Expr) -> Model:
        """Trace the blocks and connect them."""

    def equations(self, extra_input: Expr = S.Zero, *, quiet: bool = False) -> Model:
        """Trace the system afresh, since its methods may read globals that have changed.

        ``extra_input`` is added to the neuron's input. If ``quiet``, trace it `without_noise`.
        """
        inputs = tuple(sorted(sympy.sympify(extra_input).free_symbols - {TIME}, key=str))
        traced = (outline_of(self.without_noise()) if quiet else self).wired(extra_input)
        return dataclasses.replace(self.completed(traced), inputs=inputs)

    def completed(self, model: Model) -> Model:
        """Return the system's model, or one derived from it, with the system's run-time data."""
        stated = {name: outline_of(self.part(p)).scale for name, p in self.neuron_paths().items()}
        return dataclasses.replace(
            model,
            values=self.values(),
            scales=tuple((name, scale) for name, scale in stated.items() if scale),
            populations=self.populations() if model.networked else (),
            projections=self.projections() if model.networked else (),
        )

    @property
    def scale(self) -> float | None:
        """The size of the output's swings, if the system is a neuron that states it."""
        return None

    def populations(self) -> tuple[Population, ...]:
        """Return a network's nodes, with the parameters that differ between them."""
        return ()

    def projections(self) -> tuple[Projection, ...]:
        """Return a network's graphs, one for each coupling."""
        return ()

    def values(self) -> Numbers:
        """Return the system's numbers, with those that a mismatch sets alike in every trial."""
        return numbers_of(self.system).updated(self.fixed_mismatch())

    @property
    @abc.abstractmethod
    def output(self) -> str:
        """The name of the signal that is the neuron's output."""

    @property
    def is_controlled(self) -> bool:
        """Whether there is a controller, and so the signals e and u."""
        return self.target is not None

    def signal_sizes(self) -> dict[str, int]:
        """Return what a run can record, with how many values each signal has at one instant."""
        count = len(self.nodes) if self.nodes else 1
        return {name: 1 if self.is_shared(name) else count for name in self.equations().signals}

    def is_shared(self, signal: str) -> bool:
        """Tell whether a signal is one and the same for all nodes."""
        return False

    def neuron_paths(self) -> dict[str, str]:
        """Return the output of each neuron, the plant's first, with the path of its model."""
        return {self.output: self.neuron_path}

    def over(self, paths: Iterable[str]) -> Self:
        """Return the outline of all systems that differ from this one in the values of paths."""
        family = copy.copy(self)
        family._ranged = self._ranged | set(paths)
        return family

    def constants(self) -> dict[str, float]:
        """Return the numbers that are the same in every trial and every node.

        A term is absent only if it vanishes with these alone, whatever the other numbers are.
        """
        fixed = self.fixed_mismatch()
        values, varying = numbers(self.system) | fixed, self.overridden() - fixed.keys()
        if values.get("mismatch.level"):  # a factor leaves 0 as it is
            varying |= {p for paths in self.mismatched().values() for p in paths if values[p]}
        varying |= self._ranged
        return {p: value for p, value in values.items() if p not in varying}

    @property
    def title(self) -> str:
        """The system as the subject of a sentence."""
        if self.is_controlled:
            return "The loop"
        return type(self.system).__name__ if self.nodes is None else "The system"

    def opaque_law(self) -> tuple[str, str] | None:
        """Name a law that exists only with samples or noise, and say why."""
        return None

    def imperfections(self) -> list[str]:
        """Name what keeps the system from being one deterministic differential equation."""
        return []

    def is_random(self) -> bool:
        """Tell whether one trial can differ from another."""
        return False

    def has_white_noise(self) -> bool:
        """Tell whether white noise acts in any trial."""
        return False

    def without_noise(self) -> System:
        """Return the system with no noise in its equations, not even of the level 0."""
        return self.system

    def mismatched(self) -> dict[str, list[str]]:
        """Return each quantity that a mismatch gives, with the paths that it sets or scales."""
        return {}

    def fixed_mismatch(self) -> dict[str, float]:
        """Return the values that a mismatch sets alike in every trial."""
        return {}

    def overridden(self) -> set[str]:
        """Return the paths whose values something else takes the place of."""
        return set()

    def optional_delays(self) -> list[str]:
        """Return the paths of the delays that leave the equations while they are 0."""
        return []

    def has_place_for(self, delay: str) -> bool:
        """Tell whether one of those is in the equations, since it is above 0 or is mismatched."""
        return bool(numbers(self.system)[delay]) or delay in self.mismatched()

    def check(self, values: Mapping[str, float | np.ndarray]) -> None:  # noqa: B027
        """Check the numbers that constrain each other; each may be an array, one value a trial."""

    def possible_delays(self) -> list[str]:
        """Return those that the equations lack, although a range takes them above 0."""
        absent = (path for path in self.optional_delays() if not self.has_place_for(path))
        return [path for path in absent if self.constants().get(path) != 0]

    def followed(self, signal: str) -> str:
        """Return the name that a signal of the reference has as the plant should follow it."""
        lag = "reference_lag"
        is_lagged = lag in self.optional_delays() and self.has_place_for(lag)
        return signal.replace("reference", "lagged", 1) if is_lagged else signal

    def part(self, path: str) -> Record:
        """Return the block at one of the paths above."""
        return functools.reduce(getattr, filter(None, path.split(".")), self.system)


def outline_of(system: object) -> Outline:
    """Return a system's outline, or refuse what is no system."""
    if not isinstance(system, System):
        hint = f" Call the class: {system.__name__}()." if isinstance(system, type) else ""
        raise TypeError(
            f"The system must be a plant, a ClosedLoop or a Network, not {system!r}.{hint}"
        )
    return system._outline()


def numbers_of(block: Record, path: str = "") -> Numbers:
    """Return the numbers and traces of a block that lies at ``path``."""
    values = numbers(block, path)
    return Numbers(values | nominal_values(values), traces_in(block, path))


def is_controlled(system: object) -> bool:
    """Tell whether something is a system with a controller."""
    return isinstance(system, System) and outline_of(system).is_controlled


def equations_of(system: object) -> Model:
    """Return a system's equations, traced afresh."""
    return outline_of(system).equations()


def compared_signals(system: System) -> tuple[str, str]:
    """Return the names of the two signals of a controlled system whose difference is e."""
    outline = outline_of(system)
    if outline.target is None:
        raise TypeError(f"{system!r} has no controller, and so no error.")
    return outline.output, outline.followed(outline.target)
