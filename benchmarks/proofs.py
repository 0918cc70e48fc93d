"""How long proofs take whose answers are known, on both sides of each threshold."""

import time

import numpy as np
from harness import use_one_core
from workloads import W1

import neurocontrol as nc
from neurocontrol.controllers import ActiveControl, Diffusive
from neurocontrol.plants import HindmarshRose, HodgkinHuxley, MorrisLecar

LIMIT = {"time_limit": 60}


class Exponential(nc.Plant):
    states = {"x": 0.0}

    def dynamics(self, t, x, u):
        return (np.exp(x[0]) + u,)


class Leak(nc.Plant):
    states = {"x": 0.0}
    a: float = 1.0

    def dynamics(self, t, x, u):
        return (u - self.a * x[0],)


class Actuated(HindmarshRose):
    input_names = ("x", "y", "z")

    def dynamics(self, t, state, u):
        return [rate + push for rate, push in zip(super().dynamics(t, state, 0), u, strict=True)]


def both(**bounds):
    return {f"{side}.{k}": v for k, v in bounds.items() for side in ("plant", "reference")}


def pair(plant, gain, weights, region):
    def V(e):
        return sum(weight * e[i] ** 2 for i, weight in enumerate(weights))

    loop = nc.ClosedLoop(plant, plant, Diffusive(gain))
    return lambda: nc.certify(loop, V if weights else "auto", region, **LIMIT).status


def cases():
    """Yield a name, the work, and its right answer."""
    gates, swing = both(V=(-12, 115), n=(0, 1), m=(0, 1), h=(0, 1)), both(x=(-3, 3))
    for plant, weights, region, above, below in [
        (Exponential(), [0.5], both(x=(-1, 1)), 2.73, 2.70),
        (MorrisLecar(), [1, 3e4], both(V=(-80, 60), w=(0, 1)), 12, 11.4),
        (HodgkinHuxley(), [1, 3e5, 1e5, 6e5], gates, 3100, 2900),
    ]:
        for gain, status in ((above, "proved"), (below, "refuted")):
            yield f"{type(plant).__name__} at {gain}", pair(plant, gain, weights, region), status
    for gain, status in ((3.2, "proved"), (2.5, "unknown"), (0.9, "unknown")):
        yield f"a search at {gain}", pair(HindmarshRose(), gain, None, swing), status
    puebla = W1.replace(mismatch=None)
    free = puebla.replace(saturation=None)
    yield "a search for MEC", lambda: nc.certify(free, "auto", swing, **LIMIT).definite, True
    yield "MEC's level", lambda: bool(nc.region_of_attraction(puebla, "auto", swing, **LIMIT)), True
    active = nc.ClosedLoop(Actuated(), HindmarshRose(), ActiveControl((1, 2, 3)), reference_gain=-2)
    yield "three inputs", lambda: str(nc.certify(active).dV), "-e1**2 - 2*e2**2 - 3*e3**2"
    leak = nc.ClosedLoop(Leak(), 0, Diffusive(3))
    uncertain = {"plant.a": (0.5, 1.5), "disturbance": (-0.7, 0.7)}
    yield (
        "a bound",
        lambda: 0.2 <= nc.ultimate_bound(leak, uncertain=uncertain).bound <= 0.202,
        True,
    )
    limited = leak.replace({"plant.a": -1}, saturation=(-1, 1))
    yield (
        "a level",
        lambda: 0.98 <= nc.region_of_attraction(limited, lambda e: e[0] ** 2).level <= 1,
        True,
    )


def compare():
    """Return rows (workload, tool, ratio, detail)."""
    seconds = {}
    for name, work, right in cases():
        start = time.perf_counter()
        if (found := work()) != right:
            raise RuntimeError(f"{name} gave {found!r}, not {right!r}.")
        seconds[name] = time.perf_counter() - start
    slowest = max(seconds, key=seconds.get)
    detail = f"{len(seconds)} cases in {sum(seconds.values()):.1f} s; the slowest, {slowest}, takes"
    return [("Proofs", "neurocontrol", None, f"{detail} {seconds[slowest]:.1f} s")]


if __name__ == "__main__":
    use_one_core()
    print(*compare(), sep="\n")
