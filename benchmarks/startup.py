"""W6: a whole process that imports, runs W1's nominal loop once and prints ``ise``."""

import subprocess
import sys
import time

from contest import Contender, rows_of, take_turns
from harness import HERE, interpreter, use_one_core
from workloads import timed

OURS = """
import neurocontrol as nc
from neurocontrol.controllers import MEC
from neurocontrol.plants import HindmarshRose

class Neuron(HindmarshRose):
    def dynamics(self, t, x, u):
        return super().dynamics(t, x, u * {gain})

plant = Neuron(I=2.8, initial=(0.2, 0.2, 0.2))
loop = nc.ClosedLoop(plant, HindmarshRose(), MEC(1, 0.5), saturation=(-2.8, None), switch_on=400)
print(nc.simulate(loop, 1000).metrics.ise)
"""
THEIRS = """
import control
from models import PROBLEMS, make_rates, plain_clip

rates, p = make_rates("W1", None, plain_clip), (1, 3, 1, 5, 0.006, 4, -1.6, 2.8)
system = control.nlsys(lambda t, x, u, q: rates(x.tolist(), p, q["on"], 0), inputs=0, states=8)
state = PROBLEMS["W1"]["start"]
for on, times in enumerate(([0, 400], [400, 1000])):
    state = control.input_output_response(
        system, times, 0, state, {"on": on}, solve_ivp_method="LSODA",
        solve_ivp_kwargs={"rtol": 1e-8, "atol": 1e-8},
    ).states[:, -1]
print(state[-1])
"""


def run(python, code):
    done = subprocess.run([python, "-c", code], cwd=HERE / "peers", capture_output=True, check=True)
    assert abs(float(done.stdout) / 0.155221 - 1) < 1e-3


def compare():
    """Return rows (workload, peer, ratio, detail)."""
    python = interpreter("control")
    works = {
        "neurocontrol": lambda _: run(sys.executable, OURS.format(gain=1)),
        "a new model": lambda _: run(sys.executable, OURS.format(gain=1 + time.time() % 1 * 1e-6)),
        "control": python and (lambda _: run(python, THEIRS)),
    }
    turns = take_turns([Contender(name, work and timed(work)) for name, work in works.items()])
    return rows_of("W6", turns, lambda result: "for the process")


if __name__ == "__main__":
    use_one_core()
    print(*compare(), sep="\n")
