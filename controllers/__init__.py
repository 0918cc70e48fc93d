"""Control laws. Each file uses only the public API, and is a template for your own."""

from neurocontrol.controllers.adaptive_gain import AdaptiveGain
from neurocontrol.controllers.diffusive import Diffusive
from neurocontrol.controllers.linear import Linear
from neurocontrol.controllers.lyapunov_feedback import LyapunovFeedback
from neurocontrol.controllers.mec import MEC
from neurocontrol.controllers.pid import PID
from neurocontrol.controllers.sliding_mode import SlidingMode
from neurocontrol.controllers.state_feedback import StateFeedback
from neurocontrol.controllers.super_twisting import SuperTwisting

__all__ = [
    "MEC",
    "PID",
    "AdaptiveGain",
    "Diffusive",
    "Linear",
    "LyapunovFeedback",
    "SlidingMode",
    "StateFeedback",
    "SuperTwisting",
]
