"""Any linear controller from python-control."""

import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

import neurocontrol as nc

if TYPE_CHECKING:
    import control


class Linear(nc.Controller):
    """z' = Az − Be, u = Cz − De: a python-control system, acting on −e.

    That is the usual negative feedback, so a design made with ``control.feedback(C * P)`` carries
    over unchanged. There is no anti-windup. The paths are ``A.0.1``, ``B.0``, ``C.0`` and ``D``.

    Parameters
    ----------
    sys : control.TransferFunction or control.StateSpace
        Proper, with one input and one output. If it is discrete, its ``dt`` is the loop's
        sample period.

    Examples
    --------
    >>> import control
    >>> pi = Linear(control.tf([3, 2], [1, 0]))
    """

    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    D: float
    discrete: bool = False
    sample_period: float | None = nc.parameter(None, above=0)

    def __init__(self, sys: "control.LTI") -> None:
        import control

        if not isinstance(sys, control.TransferFunction | control.StateSpace):
            raise TypeError(f"Linear needs a control.tf or control.ss system, not {sys!r}.")
        if not sys.issiso():
            raise ValueError(
                f"Linear needs one input and one output, not {sys.ninputs} and {sys.noutputs}. "
                "For a gain on every state, use StateFeedback."
            )
        if isinstance(sys, control.TransferFunction) and len(sys.num[0][0]) > len(sys.den[0][0]):
            raise ValueError("Linear needs a proper system: filter the derivative, or use PID.")
        with warnings.catch_warnings():  # python-control's own use of NumPy is no concern of users
            warnings.filterwarnings("ignore", "Setting the shape", DeprecationWarning)
            form, discrete = control.ss(sys), bool(sys.isdtime(strict=True))
        period = sys.dt if discrete and sys.dt is not True else None
        matrices = form.A, form.B[:, 0], form.C[0], form.D[0, 0]
        super().__init__(*matrices, discrete=discrete, sample_period=period)

    @property
    def states(self) -> dict[str, float]:  # type: ignore[override]
        return {f"z{i}": 0.0 for i in range(len(self.B))}

    def output(self, t: float, z: Sequence[float], measured: nc.Measured) -> float:
        return sum(c * state for c, state in zip(self.C, z, strict=True)) - self.D * measured.e

    def dynamics(
        self, t: float, z: Sequence[float], measured: nc.Measured, u: float
    ) -> Sequence[float]:
        return self.A @ np.array(z) - self.B * measured.e

    update = dynamics
