"""What all figures share: colours, panels and labels."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, TypeAlias

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

if TYPE_CHECKING:
    from neurocontrol.summaries import Panels

OptionalAxes: TypeAlias = "Panels | None"

# The colour-blind-safe palette of Okabe and Ito, "Color Universal Design".
BLUE, ORANGE, GREEN, RED, PURPLE, SKY = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#D55E00",
    "#CC79A7",
    "#56B4E9",
)
COLOURS = (BLUE, ORANGE, GREEN, RED, PURPLE, SKY, "black")
GREY = "#666666"


def panels(ax: OptionalAxes, count: int, *, stacked: bool = True) -> tuple[Figure, list[Axes]]:
    """Return a figure and axes: new ones, the ``count`` given, or one given for the first panel."""
    if ax is None:
        shape = (count, 1) if stacked else (1, count)
        size = (8, 1.6 + 1.6 * count) if stacked else (1.6 + 3.4 * count, 3.8)
        _, ax = plt.subplots(*shape, figsize=size, sharex=stacked, layout="constrained")
        for axes in np.ravel(np.asarray(ax)):
            axes.spines[["top", "right"]].set_visible(False)
    given = list(np.ravel(np.asarray(ax, dtype=object)))
    if wrong := [type(each).__name__ for each in given if not isinstance(each, Axes)]:
        raise TypeError(
            f"ax must be Matplotlib axes, or a list of them, not {wrong[0]}: use "
            "`figure, ax = plt.subplots()`."
        )
    if len(given) not in (1, count):
        raise ValueError(f"ax holds {len(given)} axes: give {count}, or 1 for the first panel.")
    return given[0].figure, given


def text(name: object) -> str:
    """Keep a user's text from being read as mathematics."""
    return str(name).replace("$", r"\$")


def label(name: str, units: Mapping[str, str], shown: str | None = None) -> str:
    """Return a name with its unit."""
    return text((shown or name) + (f" ({units[name]})" if name in units else ""))


def legend_above(ax: Axes, columns: int = 6) -> None:
    """Put the legend where it hides no data."""
    compact = {"borderaxespad": 0, "columnspacing": 1, "handlelength": 1.2, "fontsize": "small"}
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, frameon=False, **compact)


def mark_switch_on(axes: list[Axes], time: float) -> None:
    """Draw the instant at which control begins."""
    for ax in axes if time > 0 else []:
        ax.axvline(time, color=GREY, linestyle=":", linewidth=1.2, label="switch-on")


def is_wide(values: ArrayLike) -> bool:
    """Tell whether values call for a logarithmic axis."""
    finite = np.asarray(values, float)[np.isfinite(values)]
    return bool(len(finite) and finite.min() > 0 and finite.max() > 20 * finite.min())


def scale(values: ArrayLike) -> str:
    """Return the kind of axis for the values."""
    return "log" if is_wide(values) else "linear"


def finite(values: ArrayLike) -> np.ndarray:
    """Return the values with gaps in place of infinities."""
    return np.where(np.isfinite(values), values, np.nan)


def mark_on_top(ax: Axes, positions: np.ndarray, name: str = "diverged") -> None:
    """Show where results are infinite, and so cannot be drawn."""
    if len(positions):
        top, transform = np.ones(len(positions)), ax.get_xaxis_transform()
        ax.plot(positions, top, "x", color=RED, transform=transform, clip_on=False, label=name)
        ax.set_title(f"× {name}", fontsize="medium", color=RED, loc="right")
