"""Measurement noise and the zero-order hold: what a controller is shown of the neurons."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

from sympy import Expr, Symbol

from neurocontrol.ir.model import Event
from neurocontrol.ir.symbols import STREAM, Gaussian, internal
from neurocontrol.model.uncertainty import Noise
from neurocontrol.symbolic.tracing import symbol

Hold = Callable[[Symbol], Symbol]  # adds a discrete state


class Seen(NamedTuple):
    """The states of both neurons, and their outputs, which may be among those."""

    plant: tuple[Expr, ...]
    reference: tuple[Expr, ...]
    output: Expr
    target: Expr


def with_noise(
    true: Seen, names: Iterable[str], noise: Noise, period: Expr, hold: Hold
) -> tuple[Seen, Event]:
    """Return what is seen under measurement noise, and the event that draws it.

    The ``names`` are those of the plant's states.
    """
    states = dict(zip(names, true.plant, strict=True))
    count, gain, offset = (hold(internal(f"noise.{x}")) for x in ("count", "gain", "offset"))
    draw = {
        gain: 1 + symbol("noise.relative") * Gaussian(STREAM("relative"), count),
        offset: symbol("noise.measurement") * Gaussian(STREAM("measurement"), count),
        count: count + 1,
    }
    noisy = {true.output: true.output * gain + offset}
    for name in noise.states or ():
        state, own = states[name], hold(internal(f"noise.offset.{name}"))
        draw[own] = symbol(f"noise.states.{name}") * Gaussian(STREAM(f"measurement/{name}"), count)
        noisy[state] = state + own
    plant = tuple(noisy.get(state, state) for state in true.plant)
    return true._replace(plant=plant, output=noisy[true.output]), Event.at(count * period, draw)


def held(seen: Seen, hold: Hold) -> tuple[Seen, dict[Expr, Expr]]:
    """Return what is seen between samples, and the assignments that take a sample."""
    sample: dict[Expr, Expr] = {}

    def kept(name: str, states: tuple[Expr, ...], output: Expr) -> tuple[tuple[Expr, ...], Expr]:
        values = states if output in states else (*states, output)
        places = tuple(hold(internal(f"sample.{name}.{i}")) for i in range(len(values)))
        sample.update(zip(places, values, strict=True))
        return places[: len(states)], places[values.index(output)]

    plant, output = kept("plant", seen.plant, seen.output)
    reference, target = kept("reference", seen.reference, seen.target)
    return Seen(plant, reference, output, target), sample
