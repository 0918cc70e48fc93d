"""Amplitude criteria for spikes (overshoot and resting range), in mV and ms.

These are facts of physiology, which traces and runs share. A spike that overshoots 0 mV does so
briefly, and a cell at rest swings by a few mV.
"""

from neurocontrol.errors import warn

DEEPEST = -120.0  # no cell rests below this
SUBTHRESHOLD = -30.0  # nor above this, which nearly every spike passes
FEW = 10.0  # the swing of synaptic potentials and of subthreshold oscillations
BRIEF = 10.0  # ms; a depolarisation that lasts longer is a plateau
REFRACTORY = 1.0  # ms; no neuron fires again sooner
MILLIVOLTS = {"mV": 1.0, "V": 1e3}


def millivolts(rest: float, highest: float, unit: str = "") -> float | None:
    """Return the mV in one unit of a signal, if it is plainly a membrane potential.

    It must rest where a cell does. If its unit is not stated, it must also stay within a cell's
    range.
    """
    for name, size in MILLIVOLTS.items():
        fits = unit == name if unit else highest * size < -DEEPEST
        if fits and DEEPEST < rest * size < SUBTHRESHOLD:
            return size
    return None


def warn_of_doubt(where: str, count: int, other: int, cure: str) -> None:
    """Say that two views give different counts, of which ``count`` is the one in use."""
    warn(
        f"The spikes in {where} are in doubt: {count:,} are counted, but by their shapes and "
        f"levels there may be {other:,}. {cure} to say what a spike is."
    )
