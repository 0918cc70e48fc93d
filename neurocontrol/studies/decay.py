"""The exponential rate of an error's envelope."""

import numpy as np

_FEWEST = 12  # instants to fit to
_SUDDEN = 100  # an error that was last seen this far above the noise did not fade into it


def refuse_sudden_end(t: np.ndarray, e: np.ndarray, floor: float) -> None:
    """Refuse an error that vanishes in finite time, which is faster than any exponential."""
    above = np.flatnonzero(np.abs(e) > floor)
    if len(above) and above[-1] + 1 < len(t) and abs(e[above[-1]]) > _SUDDEN * floor:
        raise ValueError(
            f"The error reaches 0 by t = {t[above[-1] + 1]:g}, in a slide or at an event, so it "
            "has no decay rate. Use run.metrics.settling_time."
        )


def decay_rate(t: np.ndarray, e: np.ndarray, floor: float) -> float:
    """Return the rate of the tightest exponential that lies above |e|.

    In logarithms that is the line which rests on the curve either side of the window's middle.
    A least-squares line would follow the gaps between bursts instead.
    """
    size = np.abs(e)
    above = np.flatnonzero(size > floor)
    if len(above) < _FEWEST or t[above[0]] == t[above[-1]]:
        raise ValueError(
            f"The error is above the solver's noise at only {len(above)} recorded instants after "
            "switch-on: record more finely with times=..., or start further off."
        )
    window = above[t[above] >= t[0] + (t[above[-1]] - t[0]) / 4]
    window = window if len(window) >= _FEWEST else above
    t, height = t[window], np.log(size[window])
    left = t < (t[0] + t[-1]) / 2
    slope, previous = 0.0, None
    for _ in range(100):  # the two points of support settle in a few rounds
        tilted = height - slope * t
        a, b = (np.where(side, tilted, -np.inf).argmax() for side in (left, ~left))
        if (a, b) == previous:
            break
        slope, previous = (height[b] - height[a]) / (t[b] - t[a]), (a, b)
    return float(-slope)
