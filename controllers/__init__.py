"""Control laws. Each file in this folder uses only the public API, and is a template."""

from neurocontrol.controllers.adaptive_gain import AdaptiveGain
from neurocontrol.controllers.delayed_feedback import DelayedFeedback
from neurocontrol.controllers.diffusive import Diffusive
from neurocontrol.controllers.linear import Linear
from neurocontrol.controllers.lyapunov_feedback import LyapunovFeedback
from neurocontrol.controllers.mec import MEC
from neurocontrol.controllers.pid import PID
from neurocontrol.controllers.sliding_mode import SlidingMode
from neurocontrol.controllers.state_feedback import StateFeedback
from neurocontrol.controllers.super_twisting import SuperTwisting
from neurocontrol.laws.active_control import ActiveControl
from neurocontrol.laws.kalman import Kalman
from neurocontrol.laws.predictive import MPC
from neurocontrol.model.external import External

__all__ = [
    "MEC",
    "MPC",
    "PID",
    "ActiveControl",
    "AdaptiveGain",
    "DelayedFeedback",
    "Diffusive",
    "External",
    "Kalman",
    "Linear",
    "LyapunovFeedback",
    "SlidingMode",
    "StateFeedback",
    "SuperTwisting",
]
