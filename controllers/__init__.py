"""Control laws. Most files here use the public API alone, and are templates."""

from neurocontrol.controllers.active_control import ActiveControl
from neurocontrol.controllers.adaptive_gain import AdaptiveGain
from neurocontrol.controllers.delayed_feedback import DelayedFeedback
from neurocontrol.controllers.diffusive import Diffusive
from neurocontrol.controllers.external import External
from neurocontrol.controllers.kalman import Kalman
from neurocontrol.controllers.linear import Linear
from neurocontrol.controllers.lyapunov_feedback import LyapunovFeedback
from neurocontrol.controllers.mec import MEC
from neurocontrol.controllers.mpc import MPC
from neurocontrol.controllers.pid import PID
from neurocontrol.controllers.sliding_mode import SlidingMode
from neurocontrol.controllers.state_feedback import StateFeedback
from neurocontrol.controllers.super_twisting import SuperTwisting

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
