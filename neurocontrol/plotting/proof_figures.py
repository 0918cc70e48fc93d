"""The figure of a region of attraction."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from matplotlib.figure import Figure

from neurocontrol.plotting.style import BLUE, GREY, SKY, OptionalAxes, panels, text


def plot_attraction(
    V: Callable[[np.ndarray], np.ndarray], level: float, names: Sequence[str], ax: OptionalAxes
) -> Figure:
    """Draw where V is below the level: against one error, or in the plane of the first two."""
    figure, (axes, *_) = panels(ax, 1, stacked=False)
    shown, plane = level if level < math.inf else 1.0, np.eye(len(names))[:2]
    sizes = np.geomspace(1e-20, 1e20, 2000)
    # The set is convex, so rays from 0 find its extent.
    angles = np.linspace(0, 2 * math.pi, 48, endpoint=False)
    reach = np.ones(len(plane))
    for _ in range(2):
        rays = (np.column_stack([np.cos(angles), np.sin(angles)])[:, : len(plane)] * reach) @ plane
        lengths = np.where(V(sizes[:, None, None] * rays) < shown, sizes[:, None], 0).max(axis=0)
        reach = np.abs(lengths[:, None] * rays).max(axis=0)[: len(plane)]
        reach = np.where(reach > 0, reach, 1.0)
    grid = np.meshgrid(*(np.linspace(-1.4 * each, 1.4 * each, 301) for each in reach))
    values = V(np.stack(grid, axis=-1) @ plane)
    if len(plane) == 1:
        axes.plot(grid[0], values, color=BLUE)
        axes.fill_between(
            grid[0],
            values,
            values.max() if level == math.inf else level,
            where=values < level,
            color=SKY,
            alpha=0.4,
        )
        axes.set_ylabel("V")
    else:
        axes.contourf(
            *grid, values, [-math.inf, min(level, 2 * values.max())], colors=[SKY], alpha=0.4
        )
        axes.contour(*grid, values, [shown], colors=[BLUE])
        axes.plot(0, 0, "+", color=GREY)
        axes.set_ylabel(text(names[1]))
    others = ", with the other errors 0" if len(names) > 2 else ""
    axes.set_xlabel(text(names[0]))
    axes.set_title(
        f"Starts with V < {level:g}{others}" if level < math.inf else "Every start converges",
        fontsize="medium",
    )
    return figure
