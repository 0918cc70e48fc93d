"""How far a network's default starts are scattered, and whether that suits the neuron."""

import numpy as np

from neurocontrol.errors import warn
from neurocontrol.ir.derivatives import gradient
from neurocontrol.ir.symbols import TIME
from neurocontrol.model.components.plant import open_loop, stated_scale
from neurocontrol.model.components.ports import output_name
from neurocontrol.model.networks.network import Network
from neurocontrol.model.system import numbers_of
from neurocontrol.numerics.newton import Linearisation, newton

OUTPUT_REACH = 0.25  # times the output scale, to each side
OTHER_REACH = 0.1  # times the state's own initial value

_RESTING = (-0.12, -0.02)  # where a membrane rests, in volts
_TINY = 1e-3  # below this an output is in amperes, mol/l or the like
_STEEP = 100  # over a doubled distance, a polynomial's slope would need degree 8 to grow so much
_FASTER = 10  # as gating is at 250 mV, in a model whose start looks like volts
_FAR_FASTER = 1e4  # a cubic neuron that is a hundred times its size away
_NEWTON_STEPS = 12  # enough to tell the size of a resting state


def warn_if_scattered_too_far(network: Network) -> None:
    """Warn if the neuron states no scale, and its equations show that 1 is far too large."""
    neuron = network.neuron
    if (
        stated_scale(neuron) is None
        and output_name(neuron) == next(iter(neuron.states))
        and abs(neuron.initial[0]) < OUTPUT_REACH
        and _is_small(network)
    ):
        warn(
            f"{type(neuron).__name__} states no output_scale, so the nodes start up to "
            f"{OUTPUT_REACH} away from {next(iter(neuron.states))} = {neuron.initial[0]:g}, which "
            "looks far outside its range. Set output_scale to the size of its swings, or give the "
            "network an initial."
        )


def _is_small(network: Network) -> bool:
    start = np.array(network.neuron.initial)
    field = _Field(network)
    here, halfway, edge = (field.speed(start, share * OUTPUT_REACH) for share in (0, 0.5, 1))
    # One state may have no linear term, and then any distance makes it far faster.
    speed_up = edge / here if len(start) > 1 and here else 1.0
    if edge > _STEEP * max(halfway, here) > 0 or speed_up > _FAR_FASTER:
        return True
    output, rest = start[0], abs(field.rest_near(start)[0])
    # A model of size 1 may start at -0.05 too, but it then rests at 0, or far away.
    if _RESTING[0] < output < _RESTING[1]:
        return bool(_TINY < rest < -_RESTING[0] or speed_up > _FASTER)
    # An oscillator of any size may be started from a tiny seed beside an unstable origin.
    is_seed = rest <= _TINY * abs(output) and field.eigenvalues(start).real.max() > 0
    return bool(0 < max(rest, abs(output)) < _TINY and not is_seed)


class _Field:
    """One uncoupled neuron at t = 0, with the largest parameters that any node has."""

    def __init__(self, network: Network) -> None:
        rates = open_loop(network.neuron).rates
        largest = {name: max(each, key=abs) for name, each in (network.parameters or {}).items()}
        rows = [entry for rate in rates.values() for entry in (rate, *gradient(rate, rates))]
        self._rows = numbers_of(network.neuron).updated(largest).function([TIME, *rates], rows)

    def _linearised(self, x: np.ndarray) -> Linearisation:
        table = self._rows(0.0, *x).reshape(len(x), -1)
        return table[:, 0], table[:, 1:], 0.0

    def eigenvalues(self, x: np.ndarray) -> np.ndarray:
        return np.linalg.eigvals(np.nan_to_num(self._linearised(x)[1], posinf=0, neginf=0))

    def speed(self, x: np.ndarray, reach: float) -> float:
        """Return the fastest rate with the output moved that far; the states' units cancel."""
        shift = reach * np.eye(len(x))[0]
        return float(np.abs([self.eigenvalues(x + shift), self.eigenvalues(x - shift)]).max())

    def rest_near(self, x: np.ndarray) -> np.ndarray:
        """Return where Newton's method leads, or infinity if it leads nowhere."""
        return np.nan_to_num(newton(self._linearised, x, _NEWTON_STEPS), nan=np.inf)
