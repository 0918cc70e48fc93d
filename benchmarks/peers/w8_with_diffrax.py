"""diffrax: Kvaerno5 under jit and vmap, in float64."""

import diffrax
import jax
import jax.numpy as jnp
from free_models import W8_END, W8_START, robertson
from protocol import REQUEST, stand_by

jax.config.update("jax_enable_x64", True)
TABLE = jnp.array(REQUEST["parameters"])


def trial(k, rtol, atol):
    solution = diffrax.diffeqsolve(
        diffrax.ODETerm(lambda t, y, k: jnp.stack(robertson(y, k))),
        diffrax.Kvaerno5(),
        0.0,
        W8_END,
        None,
        jnp.array(W8_START),
        k,
        stepsize_controller=diffrax.PIDController(rtol, atol),
        throw=False,
    )
    return solution.ys[-1, 0]


COMPILED = jax.jit(jax.vmap(trial, (0, None, None))).lower(TABLE, 1e-6, 1e-6).compile()
stand_by("diffrax", lambda setting: lambda: COMPILED(TABLE, *setting[1:]).block_until_ready())
