"""Which inputs the figure of a loop shows, and their limits."""

import numpy as np
from matplotlib.axes import Axes

from neurocontrol.model.components.plant import neuron_of
from neurocontrol.model.components.ports import input_names
from neurocontrol.model.components.saturation import limit_paths
from neurocontrol.model.values.immutable import numbers
from neurocontrol.plotting import style
from neurocontrol.plotting.protocols import Run


def inputs_of(run: Run) -> list[str]:
    """Return the recorded signals that are a loop's inputs, with none twice."""
    names = [f"u.{name}" for name in input_names(neuron_of(run.system))] or ["u"]
    names[0] = names[0] if names[0] in run else "u"
    return [name for name in names if name in run]


def mark_limits(ax: Axes, run: Run, name: str) -> None:
    """Draw those limits that one of `inputs_of` reaches."""
    names = input_names(neuron_of(run.system))
    index = 0 if name == "u" else names.index(name.removeprefix("u."))
    values = numbers(run.system) | dict(run.drawn)
    for path in limit_paths(run.system.saturation, index + 1)[index]:
        for limit in np.intersect1d(values[path], run[name]):
            ax.axhline(limit, color=style.GREY, linestyle="--", linewidth=0.8)
