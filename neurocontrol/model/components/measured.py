"""What a controller can measure."""

import math
from dataclasses import KW_ONLY, dataclass
from typing import Any

from neurocontrol.model.components.plant import Plant


@dataclass(frozen=True)
class Measured:
    """What a controller knows.

    Attributes
    ----------
    e : float
        The plant's measured output minus ``reference_gain`` times the reference's.
    plant, reference : tuple
        Their states. Noise affects the output's entry, and those that ``Noise.states`` names. A
        number or signal has one state, its value.
    plant_model, reference_model : Plant
        The nominal models, untouched by mismatch; the second is None for a number or signal.
    on : float
        1 from switch-on, and 0 before.
    saturation : (low, high)
        The limits of the first input, infinite where there are none.
    saturations : tuple
        Those of every input.
    output : float
        The plant's measured output.
    reference_gain, reference_lag : float
        The loop's. ``reference``, and the signals in ``reference_model``, are already lagged.
    u : float, tuple or None
        In a sampled loop, the input that was applied over the sample before.
    period : float or None
        For how long a measurement is held: the longer of the noise's period and the sample period.
    """

    e: float
    plant: tuple[float, ...]
    reference: tuple[float, ...]
    plant_model: Plant
    reference_model: Plant | None
    on: float
    saturation: tuple[float, float]
    _: KW_ONLY
    saturations: tuple[tuple[float, float], ...] = ()
    output: float = math.nan
    reference_gain: float = 1.0
    reference_lag: float = 0.0
    u: Any = None
    period: float | None = None
