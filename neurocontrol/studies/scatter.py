"""How far a network's default starts are scattered, and whether that suits the neuron."""

import warnings

import numpy as np

from neurocontrol.model.field import Numbers
from neurocontrol.model.network import Network
from neurocontrol.model.plant import stated_scale
from neurocontrol.model.signals import TIME
from neurocontrol.model.wiring import wire_plant

OUTPUT_REACH = 0.25  # times the output scale, to each side
OTHER_REACH = 0.1  # times the state's own initial value

_RESTING = (-0.12, -0.02)  # where a membrane rests, in volts
_TINY = 1e-3  # below this an output is in amperes, mol/l or the like
_STEEP = 100  # over a doubled distance, a polynomial's slope would need degree 8 to grow so much
_FAR_FASTER = 1e4  # a cubic neuron that is a hundred times its size away


def warn_if_scattered_too_far(network: Network) -> None:
    """Warn if the neuron states no scale, and its equations show that 1 is far too large."""
    neuron = network.neuron
    if (
        stated_scale(neuron) is None
        and abs(neuron.initial[0]) < OUTPUT_REACH
        and _is_small(network)
    ):
        warnings.warn(
            f"{type(neuron).__name__} states no output_scale, so the nodes start up to "
            f"{OUTPUT_REACH} away from {next(iter(neuron.states))} = {neuron.initial[0]:g}, which "
            "looks far outside its range. Set output_scale to the size of its swings, or give the "
            "network an initial.",
            stacklevel=2,
        )


def _is_small(network: Network) -> bool:
    neuron, size = network.neuron, len(network.states)
    rates = wire_plant(neuron).rates
    largest = {name: max(each, key=abs) for name, each in (network.parameters or {}).items()}
    slopes = [rate.diff(state) for rate in rates.values() for state in rates]
    function = Numbers(neuron, drawn=largest).function([TIME, *rates], [*rates.values(), *slopes])

    def linearised(shift: float) -> tuple[np.ndarray, np.ndarray]:
        values = function(0.0, neuron.initial[0] + shift, *neuron.initial[1:])
        return values[:size], values[size:].reshape(size, size)

    def speed(reach: float) -> float:
        """Return the fastest rate at that distance, which no choice of units changes."""
        sides = np.nan_to_num([linearised(reach)[1], linearised(-reach)[1]], posinf=0, neginf=0)
        return float(np.abs(np.linalg.eigvals(sides)).max())

    rate, jacobian = linearised(0.0)
    if not (np.isfinite(rate).all() and np.isfinite(jacobian).all()):
        return False
    start = neuron.initial[0]
    here, halfway, edge = speed(0.0), speed(OUTPUT_REACH / 2), speed(OUTPUT_REACH)
    # One state may have no linear term, and then any distance makes it far faster.
    if edge > _STEEP * max(halfway, here) > 0 or (size > 1 and edge > _FAR_FASTER * here > 0):
        return True
    try:
        rest = start - np.linalg.solve(jacobian, rate)[0]  # one step of Newton's method
    except np.linalg.LinAlgError:
        rest = start if rate[0] == 0 else np.inf
    # A model of size 1 may start at -0.05 too, but it then heads for 0, or far away.
    in_volts = _RESTING[0] < start < _RESTING[1] and _TINY < abs(rest) < -_RESTING[0]
    # An oscillator of any size may be started from a tiny seed beside an unstable origin.
    is_seed = np.linalg.eigvals(jacobian).real.max() > 0 and abs(rest) <= _TINY * abs(start)
    return in_volts or (0 < max(abs(start), abs(rest)) < _TINY and not is_seed)
