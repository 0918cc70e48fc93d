"""A solver that gives up is not a loop that diverges."""

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from systems import Leak, proportional

import neurocontrol as nc

FEW_STEPS = nc.Adaptive(max_steps=2000)


class Fates(nc.Plant):
    """In units of ``size`` and ``time``, x starts at 1 and has one term for each way to fail."""

    states = {"x": 1.0}
    size: float = 1.0
    time: float = 1.0
    square: float = 0.0
    spike: float = 0.0
    pole: float = 0.0
    wall: float = 0.0
    root: float = 0.0

    def dynamics(self, t, x, u):
        y = x[0] / self.size
        escaping = self.square * y**2 + self.spike * np.exp(self.spike * (y - 1))
        singular = -self.pole / y + self.wall / (2 - self.wall * y) - np.sqrt(self.root * y)
        return ((escaping + singular - self.root) * self.size / self.time + u,)


def warned(call):
    with pytest.warns(UserWarning, match="The solver gave up on") as caught:
        result = call()
    assert len(caught) == 1
    assert caught[0].filename == __file__
    return result


@pytest.mark.filterwarnings("ignore:The solver gave up")
@given(
    st.sampled_from(["square", "spike", "pole", "wall", "root"]),
    st.integers(-12, 9),
    st.integers(-6, 6),
)
def test_the_cause_is_the_same_in_all_units(term, size, time):
    size, time = 10.0**size, 10.0**time
    loop = proportional(0, Fates(size=size, time=time, initial=[size], **{term: 1}))
    solver = nc.Adaptive(atol=1e-10 * size, max_steps=20_000)
    study = nc.monte_carlo(loop, 3 * time, trials=1, solver=solver, band=size)
    assert study["diverged"][0]
    assert study["gave_up"][0] == (term in ("pole", "wall", "root"))


def test_the_causes_are_counted_apart_and_saved(tmp_path):
    # x = exp(-g t) passes every bound for g = -300, and is too stiff for the steps at g = 1e7.
    loop, over = proportional(0, Leak(initial=[1])), {"plant.g": [-300, 1, 1e7]}
    solver = nc.Adaptive(max_steps=20_000)
    study = warned(lambda: nc.sweep(loop, 10, over, trials=2, solver=solver))
    assert study["diverged"][:, 0].tolist() == [True, False, True]
    assert study["gave_up"][:, 0].tolist() == [False, False, True]
    assert "2 diverged, and the solver gave up on 2" in str(study)
    assert str(study).splitlines()[-1].split()[:4] == ["1e+07", "0", "0", "2"]
    study.save(tmp_path / "study.nc")
    assert str(nc.load(tmp_path / "study.nc")) == str(study)
    assert study.plot().axes[0].get_title("right") == "× did not finish"


STIFF = proportional(0, Leak(g=1e7, initial=[1]), mismatch=nc.Mismatch({"plant.I": stats.norm()}))
GAINS = {"plant.g": (1, 1e7)}
OPTIONS = {"solver": FEW_STEPS, "band": 10}


@pytest.mark.parametrize(
    "call",
    [
        lambda: nc.monte_carlo(STIFF, 10, trials=3, **OPTIONS),
        lambda: nc.monte_carlo(STIFF, 10, trials=3, **OPTIONS).envelope([0, 10]),
        lambda: nc.compare({"a": STIFF, "b": STIFF}, 10, trials=3, **OPTIONS),
        lambda: nc.margin(STIFF, 10, "plant.g", (1, 1e4), trials=3, **OPTIONS),
        lambda: nc.worst_case(STIFF, 10, GAINS, **OPTIONS),
        lambda: nc.tune(STIFF, 10, GAINS, "peak_error", trials=1, **OPTIONS),
    ],
    ids=["monte_carlo", "envelope", "compare", "margin", "worst_case", "tune"],
)
def test_each_call_warns_once_and_blames_no_stable_loop(call):
    result = warned(call)
    assert "solver gave up" in str(result)
    assert "diverges" not in str(result)
    assert str(result).isascii()


def test_a_network_that_escapes_and_one_that_meets_a_pole():
    network = nc.Network(Fates(), nc.GapJunction(nx.path_graph(20), 0.1))
    over = {"neuron.square": [0, 5], "neuron.pole": [0, 1]}
    study = warned(lambda: nc.sweep(network, 3, over, solver=FEW_STEPS, band=1))
    assert study["diverged"][..., 0].tolist() == [[False, True], [True, True]]
    assert study["gave_up"][..., 0].tolist() == [[False, True], [False, False]]
