"""The linearisation of a plant or a loop at an operating point, from the exact Jacobian."""

import contextlib
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from neurocontrol.analysis.switched_on import PlantField, as_plant, model_of
from neurocontrol.errors import warn
from neurocontrol.export import python_control
from neurocontrol.keywords import renamed
from neurocontrol.model.components.plant import Plant, input_symbols
from neurocontrol.model.components.ports import input_signals
from neurocontrol.model.loops.loop import ClosedLoop
from neurocontrol.model.networks.node_labels import is_series
from neurocontrol.model.system import outline_of
from neurocontrol.numerics.one_sided import ROUND_OFF, jacobian_from_all_sides

if TYPE_CHECKING:
    import control


@renamed(plant="system")
def linearize(
    system: Plant | ClosedLoop, at: ArrayLike | Mapping[str, float] | None = None
) -> "control.StateSpace":
    """Return the linearisation from the exact Jacobian: inputs to output, or a loop's d to e.

    Parameters
    ----------
    system : Plant or ClosedLoop
        With constant parameters. The inputs are taken as 0, and a plant's ``diffusion`` is left
        out. A loop must be deterministic, and is taken with its law switched on; its input d adds
        to the plant's first.
    at : sequence, dict or Series, optional
        The state; a loop's are named as in a run, such as "plant.V".
        The default is the equilibrium; if there are several, the one nearest to the
        plant's initial state, with a warning.

    Returns
    -------
    control.StateSpace
        Its extra attribute ``at`` is the operating point.

    Raises
    ------
    ValueError
        If the point lies on a kink or a jump, as of ``np.maximum``, where no Jacobian exists,
        or where an event fires. A loop with events is refused, and so is any delay.

    Examples
    --------
    >>> from neurocontrol.plants import HodgkinHuxley
    >>> print(nc.linearize(HodgkinHuxley(I=12)).poles().real.max() > 0)
    True
    """
    outline = outline_of(system)
    plant = as_plant(system, "linearize of a loop" if outline.is_controlled else "linearize")[0]
    field = PlantField(plant)
    if at is None:
        found = PlantField(plant, conserving=True).equilibria()
        found = [x for x in found if not field.firing(x)] or found[:1]
        if not found:
            raise ValueError(f"No equilibrium of {plant!r} was found: give the state, with at=...")
        if outline.is_controlled and len(found) > 1 and field.is_degenerate(found[0]):
            raise ValueError(
                "The loop's equilibria are not isolated: a state such as an adapted gain can rest "
                "at any value. Give the operating point with at=..., such as the end of a run."
            )
        if len(found) > 1:
            listed = ", ".join(f"{field.output(point)[0]:.6g}" for point in found[:5])
            warn(
                f"The plant has equilibria with the outputs {listed}. The first is used, as "
                "nearest to the initial state; pass at=... to choose."
            )
    if is_series(at) and np.size(at) < len(plant.states):
        raise ValueError(f"`at` must have a value for each of {', '.join(plant.states)}.")
    state = found[0] if at is None else _state_of(plant, at)
    if event := field.firing(state).item():
        raise ValueError(
            f"linearize cannot take a state at which the event {event!r} fires, as it does at "
            f"{state}: the plant does not stay there. Choose parameters at which it rests, or "
            "another state with at=...."
        )
    doubt = ROUND_OFF * np.abs(state)
    if at is None:
        doubt = _doubt(plant, state, field.jacobian(state)[:, :-1])
    u = input_symbols(plant)
    model = model_of(plant, u)
    output = model.probes[0] if outline.is_controlled else model.signals[outline.output]
    jacobian = jacobian_from_all_sides(model, u, output, state, doubt)
    if not np.isfinite(jacobian).all():
        raise ValueError(f"The Jacobian is not finite at {state}: write a 0/0 with nc.exprel.")
    inputs = input_signals(plant)
    states = python_control.apart_from_inputs("plant", plant.states, inputs, field.output_name)
    if outline.is_controlled:
        return python_control.state_space(jacobian, state, states, ["d"], ["e"])
    outputs = python_control.apart_from_inputs("plant", [outline.output], inputs, outline.output)
    return python_control.state_space(jacobian, state, states, inputs, outputs)


def _doubt(plant: Plant, state: np.ndarray, jacobian: np.ndarray) -> np.ndarray:
    """Return how far an equilibrium that was found may lie from the true one, in any units."""
    size = np.abs(state) + np.abs(plant.initial)
    # A state that rests at 0 takes on the round-off of the others, by Skeel's condition number.
    with contextlib.suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
        handed_on = np.abs(np.linalg.inv(jacobian)) @ np.abs(jacobian) @ np.abs(state)
        size += np.nan_to_num(handed_on, posinf=0)
    return ROUND_OFF * size


def _state_of(plant: Plant, at: ArrayLike | Mapping[str, float]) -> np.ndarray:
    """Return a state that a user gave in order or by name, checked."""
    try:
        return np.array(plant.replace(initial=at).initial)
    except (TypeError, ValueError) as error:
        raise ValueError(str(error).replace(f"{type(plant).__name__}.initial", "`at`")) from None
