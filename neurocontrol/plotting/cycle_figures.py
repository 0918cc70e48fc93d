"""One cycle, its phase response, and the input that times a spike."""

import numpy as np
from matplotlib.figure import Figure

from neurocontrol.model.components.plant import Plant
from neurocontrol.model.components.ports import output_name
from neurocontrol.model.stimuli.signals import Trace
from neurocontrol.model.units import units_of
from neurocontrol.plotting import style
from neurocontrol.plotting.protocols import Signals
from neurocontrol.plotting.style import OptionalAxes


def plot_cycle(cycle: Signals, plant: Plant, ax: OptionalAxes) -> Figure:
    """Draw the output over one period."""
    figure, (ax,) = style.panels(ax, 1, stacked=False)
    units, output = units_of(plant), output_name(plant)
    ax.plot(cycle.t, cycle[output], color=style.BLUE)
    ax.set(xlabel=style.label("t", units), ylabel=style.label(output, units))
    return figure


def plot_response(
    phase: np.ndarray, response: np.ndarray, name: str, plant: Plant, ax: OptionalAxes
) -> Figure:
    """Draw the advance against the phase."""
    figure, (ax,) = style.panels(ax, 1, stacked=False)
    units, is_input = units_of(plant), name not in plant.states
    per = [units.get(each, f"unit of {each}") for each in ([name, "t"] if is_input else [name])]
    ax.axhline(0, color=style.GREY, linewidth=0.6)
    ax.plot(phase, response, color=style.BLUE)
    ax.set(xlabel="phase", ylabel=style.text(f"advance by {name} (rad per {' × '.join(per)})"))
    return figure


def plot_timing(signal: Trace, at: float, period: float, plant: Plant, ax: OptionalAxes) -> Figure:
    """Draw the input, and the time at which the neuron would spike without it."""
    figure, (ax,) = style.panels(ax, 1, stacked=False)
    units = units_of(plant)
    ax.axvline(period, color=style.GREY, linestyle=":", linewidth=1.2)
    ax.plot(signal.t, signal.values, label=f"a spike at {at:g}")
    ax.set(xlabel=style.label("t", units, "time since the spike"), ylabel=style.label("u", units))
    style.legend_above(ax)
    return figure
