"""diffrax: jit and vmap in float64; Tsit5, or ShARK or Heun under noise."""

import diffrax
import jax
import jax.numpy as jnp
from models import PROBLEMS, TAIL, make_rates
from protocol import REQUEST, stand_by

jax.config.update("jax_enable_x64", True)
PROBLEM = PROBLEMS[REQUEST["workload"]]
RATES, TABLE = make_rates(REQUEST["workload"], jnp.exp, jnp.clip), jnp.array(REQUEST["parameters"])
SWITCH_ON, END = PROBLEM["switch_on"], PROBLEM["end"]


def drift(on):
    return diffrax.ODETerm(lambda t, s, p: jnp.stack(RATES(s, p, on, 0.0)))


def ise(solver, tolerance, parameters, key):
    state = jnp.array(PROBLEM["start"])
    controller = diffrax.PIDController(tolerance, tolerance, pcoeff=0.2, icoeff=0.7)
    options = {"stepsize_controller": controller, "max_steps": 30_000, "throw": False}
    for on, start, end in ((0.0, 0.0, SWITCH_ON), (1.0, SWITCH_ON, END)):
        solved = diffrax.diffeqsolve(
            drift(on), solver, start, end, None, state, parameters, **options
        )
        state = solved.ys[-1]
    return state[-1]


def steady_rms(solver, dt, parameters, key):
    state, gains = jnp.array(PROBLEM["start"]), jnp.array([0.05, *[0.0] * 7])
    area = diffrax.BrownianIncrement
    if isinstance(solver, diffrax.ShARK):
        area = diffrax.SpaceTimeLevyArea
    path = diffrax.UnsafeBrownianPath((), key, levy_area=area)
    noise = diffrax.ControlTerm(lambda t, s, p: gains, path)
    options = {"adjoint": diffrax.ForwardMode(), "max_steps": round(END / dt), "throw": False}
    for on, start, end in ((0.0, 0.0, SWITCH_ON), (1.0, SWITCH_ON, TAIL), (1.0, TAIL, END)):
        terms, before = diffrax.MultiTerm(drift(on), noise), state[-1]
        solved = diffrax.diffeqsolve(terms, solver, start, end, dt, state, parameters, **options)
        state = solved.ys[-1]
    return jnp.sqrt((state[-1] - before) / (END - TAIL))


def prepare(setting):
    method, size = setting
    trial = steady_rms if REQUEST["workload"] == "W3" else ise
    trials = jax.vmap(lambda p, key: trial(getattr(diffrax, method)(), size, p, key))
    keys = jax.random.split(jax.random.key(0), len(TABLE))
    compiled = jax.jit(trials).lower(TABLE, keys).compile()
    return lambda: compiled(TABLE, keys).block_until_ready()


stand_by("diffrax", prepare)
