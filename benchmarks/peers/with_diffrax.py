"""diffrax: jit and vmap in float64; Tsit5, or Heun under noise."""

import diffrax
import jax
import jax.numpy as jnp
from models import PROBLEMS, make_rates
from protocol import REQUEST, serve

jax.config.update("jax_enable_x64", True)
PROBLEM = PROBLEMS[REQUEST["workload"].replace("W3", "W1")]
RATES, TABLE = make_rates(REQUEST["workload"], jnp.exp, jnp.clip), jnp.array(REQUEST["parameters"])
PHASES = (0.0, 0.0, PROBLEM["switch_on"]), (1.0, PROBLEM["switch_on"], PROBLEM["end"])


def prepare(setting):
    def trial(parameters, key):
        state = jnp.array(PROBLEM["start"])
        for on, start, end in PHASES:
            terms = diffrax.ODETerm(lambda t, s, p, on=on: jnp.stack(RATES(s, p, on, 0.0)))
            if REQUEST["workload"] == "W3":
                path = diffrax.UnsafeBrownianPath((), key)
                gains = jnp.array([0.05, *[0.0] * 7])
                terms = diffrax.MultiTerm(
                    terms, diffrax.ControlTerm(lambda t, s, p, g=gains: g, path)
                )
                solver, dt, options = diffrax.Heun(), setting, {"adjoint": diffrax.ForwardMode()}
            else:
                controller = diffrax.PIDController(setting, setting, pcoeff=0.2, icoeff=0.7)
                solver, dt, options = diffrax.Tsit5(), None, {"stepsize_controller": controller}
            solution = diffrax.diffeqsolve(
                terms,
                solver,
                start,
                end,
                dt,
                state,
                parameters,
                max_steps=70_000 if dt else 30_000,
                throw=False,
                **options,
            )
            state = solution.ys[-1]
        return state[-1]

    keys = jax.random.split(jax.random.key(0), len(TABLE))
    compiled = jax.jit(jax.vmap(trial)).lower(TABLE, keys).compile()
    return lambda: compiled(TABLE, keys).block_until_ready()


serve("diffrax", prepare)
