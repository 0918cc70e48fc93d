"""An event's changes see the time exactly."""

import operator

import numpy as np
import pytest

import neurocontrol as nc


@pytest.mark.parametrize("solver", [nc.Auto(), nc.RK4(0.1)], ids=str)
@pytest.mark.parametrize("instant", [0.0, 0.3])
def test_a_comparison_on_its_edge(instant, solver):
    tests = {name: getattr(operator, name) for name in ("lt", "le", "gt", "ge")}

    class Marker(nc.Plant):
        states = dict.fromkeys(tests, -1.0)
        at: float = instant

        def dynamics(self, t, x, u):
            return u, 0, 0, 0

        def events(self, t, x):
            changes = {name: np.where(test(t, self.at), 1, 0) for name, test in tests.items()}
            return {"mark": nc.when(t >= self.at, changes)}

    run = nc.simulate(Marker(), 1, solver=solver)
    assert [run[name][-1] for name in tests] == [0, 1, 0, 1]
