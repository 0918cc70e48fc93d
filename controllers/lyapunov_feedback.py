"""Feedback derived from the Lyapunov function V = ½Σe_j²."""

from collections.abc import Sequence
from typing import Any, cast

import neurocontrol as nc


class LyapunovFeedback(nc.Controller):
    """Cancels every term of dV/dt that the output error e₁ takes part in, and adds −k e₁².

    g·u = −(f₁(p) − f₁ᵐ(m)) − k e₁ − Σ_{j>1} h_j e_j,  h_j = (f_j(p₁, p_rest) − f_j(m₁, p_rest))/e₁,

    where p and m are the states of plant and reference, f and fᵐ their nominal equations, and g
    the input's gain. V falls if the other states contract by themselves. The law needs every
    state and an exact model without a delay. On Hindmarsh–Rose it is eq. 18 of Nguyen, "Dynamic
    analysis and synchronization of two uncoupled chaotic Hindmarsh-Rose neurons".

    Parameters
    ----------
    k : float
        The rate at which the output error is damped.

    Examples
    --------
    >>> LyapunovFeedback(k=0.2)
    LyapunovFeedback(k=0.2)
    """

    k: float = nc.parameter(at_least=0)

    _needs_unit_gain = _needs_no_delay = True

    def check(self, plant: nc.Plant, reference: object) -> None:
        cure = "Use MEC or Diffusive, which need no model."
        if not plant.same_model(reference):
            raise ValueError(
                "LyapunovFeedback needs a reference of the same model as the plant, "
                f"{type(plant).__name__}, not {reference!r}. {cure}"
            )
        try:
            plant.input_gain()
        except ValueError as error:
            raise ValueError(
                "LyapunovFeedback needs an input that enters only the output's equation, with a "
                f"constant gain. {error} {cure}"
            ) from None

    def output(self, t: float, z: Sequence[float], measured: nc.Measured) -> float:
        p, m, model = measured.plant, measured.reference, measured.plant_model
        reference = cast(nc.Plant, measured.reference_model)  # `check` has seen to that
        names, inputs = list(model.states), len(measured.saturations)
        out = names.index(name) if (name := getattr(model, "output_name", "")) in names else 0
        rest: Any = (0.0,) * inputs if inputs > 1 else 0.0

        def h(j: int) -> float:
            def rate(v: float) -> float:
                return model.dynamics(t, (*p[:out], v, *p[out + 1 :]), rest)[j]

            return nc.divided_difference(rate, p[out], m[out])

        then = nc.delayed(t, measured.reference_lag)
        drift = model.dynamics(t, p, rest)[out] - reference.dynamics(then, m, rest)[out]
        cross_terms = sum(h(j) * (p[j] - m[j]) for j in range(len(p)) if j != out)
        return -(drift + self.k * measured.e + cross_terms) / model.input_gain()
