"""Control laws. Each file uses only the public API, and is a template for your own."""

from neurocontrol.controllers.diffusive import Diffusive
from neurocontrol.controllers.lyapunov_feedback import LyapunovFeedback
from neurocontrol.controllers.mec import MEC

__all__ = ["MEC", "Diffusive", "LyapunovFeedback"]
