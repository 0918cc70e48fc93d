"""Systems as immutable values with paths, and what happens to bad input."""

import array
import inspect
import pickle

import control
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from systems import PUEBLA, ROUGH, Leak, proportional

import neurocontrol as nc
from neurocontrol.controllers import MEC, Linear, StateFeedback
from neurocontrol.execution.experiment import Experiment
from neurocontrol.execution.points import variants
from neurocontrol.model.values.immutable import numbers
from neurocontrol.plants import AdEx, HindmarshRose, HodgkinHuxley, LeakyIntegrateAndFire

FULL = ROUGH.replace(
    {"plant.I": 2.8 + nc.Pulse(1, 2, 3)},
    disturbance=nc.Trace([0, 1], [0, 1]),
    sample_period=0.1,
    reference_lag=1,  # a delay of 0 has no place in the code
)


@given(st.sampled_from(sorted(numbers(FULL))))
def test_a_path_changes_one_number_and_never_the_code(path):
    changed = FULL.replace({path: 0.5 if path != "sample_period" else 0.25})
    differing = {p for p, value in numbers(changed).items() if value != numbers(FULL)[p]}
    assert differing <= {path}
    assert numbers(changed)[path] in (0.5, 0.25)
    assert Experiment(changed, 20).program == Experiment(FULL, 20).program


def test_values_are_immutable_hashable_and_picklable():
    loop = FULL.replace(mismatch=nc.Mismatch({"plant.d": stats.uniform(4.5, 1)}))
    copy = pickle.loads(pickle.dumps(loop))
    assert copy == loop != FULL
    assert hash(copy) == hash(loop)
    assert nc.simulate(copy, 20).metrics == nc.simulate(loop, 20).metrics
    with pytest.raises(AttributeError, match="replace"):
        loop.plant.b = 1


def test_the_model_is_the_plant_as_first_given():
    assert PUEBLA.replace({"plant.b": 3.3}).model == PUEBLA.plant
    assert PUEBLA.replace(plant=HindmarshRose(b=3.3)).model == PUEBLA.plant
    assert PUEBLA.replace(plant=Leak()).model == Leak()
    assert PUEBLA.replace({"model.b": 3.3}).plant == PUEBLA.plant


def test_initial_states_by_name_and_by_path():
    assert HindmarshRose(initial={"y": 2}) == HindmarshRose().replace({"initial.y": 2})
    assert HindmarshRose(initial=np.array([0.1, 2, 0.1])).initial == (0.1, 2, 0.1)


def test_a_subclass_may_change_a_default_and_keeps_the_range():
    class Slow(HindmarshRose):
        r = 0.001

    assert Slow().r == 0.001
    assert Slow().same_model(HindmarshRose())
    with pytest.raises(ValueError, match="at least 0"):
        Slow(r=-1)
    assert list(inspect.signature(Slow).parameters)[-3:] == ["I", "spike_threshold", "initial"]


def test_states_may_depend_on_a_setting_and_parameters_may_be_arrays():
    class Chain(nc.Plant):
        length: int = 2
        gains: np.ndarray

        @property
        def states(self):
            return {f"x{i}": 1.0 for i in range(self.length)}

        def dynamics(self, t, x, u):
            return -self.gains * np.array(x)

    chain = Chain(length=3, gains=np.array([1, 2, 3])).replace({"gains.2": 0.5})
    assert nc.simulate(chain, 1)["x2"][-1] == pytest.approx(np.exp(-0.5))


class Unannotated(Leak):
    tau = 3.0


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: HindmarshRose(i=3), "no parameter 'i'. Did you mean 'I'"),
        (lambda: PUEBLA.replace({"plant.bb": 1}), "Did you mean 'plant.b'"),
        (lambda: PUEBLA.replace({"plant.initial.w": 1}), "Did you mean 'plant.initial"),
        (lambda: PUEBLA.replace({"switch_on.x": 1}), "no path 'switch_on.x'"),
        (lambda: PUEBLA.replace(swich_on=1), "Did you mean 'switch_on'"),
        (lambda: type("Timed", (Leak,), {"t": nc.parameter(1.0)})(), "which is the time"),
        (lambda: Unannotated(tau=1), "annotate it"),
        (lambda: HindmarshRose(I=np.nan), "HindmarshRose.I must be a finite number"),
        (lambda: HindmarshRose(I="3"), "must be a number"),
        (lambda: HindmarshRose(I=[1, 2]), "must be a number"),
        (lambda: HindmarshRose(initial=(1, 2)), "2 values, but there are 3 states"),
        (lambda: HindmarshRose(initial=(1, np.inf, 2)), "initial.y"),
        (lambda: HodgkinHuxley(g_K=36 + nc.Pulse(-40, 5, 1)), "g_K must be at least 0"),
        (lambda: MEC(0, 1), "tau_c must be above 0"),
        (lambda: MEC(1), "needs a value for 'tau_e'"),
        (lambda: PUEBLA.replace({"controller.tau_e": -1}), "tau_e must be above 0"),
        (lambda: PUEBLA.replace(saturation=(1, -1)), "low = 1 above high = -1"),
        (lambda: PUEBLA.replace(saturation=(np.nan, 1)), "saturation.low"),
        (lambda: PUEBLA.replace(saturation=1), r"\(low, high\)"),
        (lambda: PUEBLA.replace(plant=HindmarshRose), "Call the class"),
        (lambda: PUEBLA.replace(reference=np.sin), "a plant, a number or a signal"),
        (lambda: PUEBLA.replace(mismatch=0.05), "nc.Mismatch"),
        (lambda: PUEBLA.replace(delay=0.25, sample_period=0.1), "use 0.2 or 0.3"),
        (lambda: PUEBLA.replace(delay=1e3, sample_period=1e-3), "the limit is 100,000"),
        (lambda: PUEBLA.replace(noise=nc.Noise(measurement=1)), "needs a period"),
        (lambda: PUEBLA.replace(mismatch=nc.Mismatch(0.1, only=["bb"])), "Did you mean 'b'"),
        (lambda: PUEBLA.replace(mismatch=nc.Mismatch({"b": 1})), "Did you mean 'plant.b'"),
        (lambda: PUEBLA.replace(mismatch=nc.Mismatch({"plant.a": -1})), "above 0"),
        (lambda: nc.Mismatch({"plant.b": stats.norm(0, -1)}), "distribution's arguments"),
        (lambda: nc.Mismatch(-0.1), "at least 0"),
        (lambda: nc.Trace([0, 2, 1], [0, 0, 0]), "runs backwards"),
        (lambda: nc.Trace([0, 1], [0, np.nan]), r"values\[1\] is nan"),
        (lambda: nc.RK4(0), "dt must be above 0"),
        (lambda: nc.simulate(PUEBLA, 400), "switch_on = 400 is not before the end"),
        (lambda: nc.simulate(PUEBLA, np.inf), "duration"),
        (lambda: nc.simulate(PUEBLA, 500, band=0), "band must be above 0"),
        (lambda: nc.simulate(PUEBLA, 500, solver="rk4"), "nc.RK4"),
        (lambda: nc.simulate(PUEBLA, 500, seed=-1), "seed"),
        (lambda: nc.simulate(PUEBLA, 500, times=[501]), "outside the run"),
        (lambda: nc.simulate(PUEBLA, 500, times=[2, 1]), "sort the times"),
        (lambda: nc.simulate(PUEBLA, 500, times=100), "np.linspace"),
        (lambda: nc.simulate(PUEBLA, 1e12, times=range(10**12)), "limit is 2 GiB"),
        (lambda: nc.simulate(PUEBLA, 500, times=np.broadcast_to(0.0, 10**11)), "limit is 2 GiB"),
        (lambda: nc.simulate(PUEBLA, 500, solver=nc.RK4(1e-9)), "raise dt"),
        (lambda: nc.simulate(proportional(sample_period=1e-9), 500), "raise sample_period"),
        (lambda: nc.simulate(Leak(), 1)["y"], "no signal 'y'"),
        (lambda: nc.monte_carlo(PUEBLA, 500, trials=0), "trials"),
        (lambda: nc.monte_carlo(PUEBLA, 500, trials=10**10), "limit is 2 GiB"),
        (lambda: nc.monte_carlo(Leak(), 5, trials=10), "needs a ClosedLoop"),
    ],
)
def test_bad_input_names_the_culprit(build, message):
    with pytest.raises((ValueError, TypeError), match=message):
        build()


@given(st.permutations("xyz"), st.sampled_from(["series", "row", "column"]))
def test_pandas_values_are_matched_by_label(order, form):
    def labelled(*values):
        series = pd.Series(dict(zip("xyz", values, strict=True)))[order]
        return {"series": series, "row": series.to_frame().T, "column": series.to_frame()}[form]

    class Rates(HindmarshRose):
        rates: np.ndarray

    plant = Rates(initial=labelled(1, 2, 3), rates=labelled(4, 5, 6))
    assert (plant.initial, plant.rates.ravel().tolist()) == ((1, 2, 3), [4, 5, 6])
    law = StateFeedback(labelled(1, 2, 3), labelled(4, 5, 6)).replace(bias=1)
    loop = nc.ClosedLoop(plant, 0, law)
    assert loop.controller == StateFeedback([1, 2, 3], [4, 5, 6], 1)
    assert loop.replace({"controller.K": labelled(7, 8, 9)}).controller.K.tolist() == [7, 8, 9]
    exported = law.to_control(plant=plant)
    assert exported.output(0, [], [5, 5, 6, 0]) == pytest.approx([0])


def test_numbered_series_go_by_position_and_wrong_labels_are_refused():
    assert HindmarshRose(initial=pd.Series([1, 2, 3])).initial == (1, 2, 3)
    wrong = pd.Series({"x": 1, "y": 2, "w": 3})
    with pytest.raises(ValueError, match="no state 'w'"):
        HindmarshRose(initial=wrong)
    with pytest.raises(ValueError, match="K is labelled x, y, w"):
        nc.ClosedLoop(HindmarshRose(), 0, StateFeedback(wrong, [0, 0, 0]))


def test_a_laws_sample_period_goes_with_the_law():
    def law(dt):
        return Linear(control.tf([1], [1, -0.5], dt))

    taken = nc.ClosedLoop(Leak(), 0, law(0.1)).replace({"plant.g": 2})
    assert taken.sample_period == 0.1
    assert taken.replace(controller=MEC(1, 1)).sample_period is None
    assert taken.replace(controller=law(0.2)).sample_period == 0.2
    assert taken.replace({"controller.sample_period": 0.3}).sample_period == 0.3
    stated = nc.ClosedLoop(Leak(), 0, law(0.1), sample_period=0.1).replace({"plant.g": 2})
    assert stated.replace(controller=MEC(1, 1)).sample_period == 0.1


class Rates(nc.Plant):
    states = {"x": 1.0, "y": 1.0}
    r: tuple = (1.0, 1.0)
    table: object = None

    def dynamics(self, t, x, u):
        extra = 0 if self.table is None else self.table["b"]
        return u - (self.r[0] + extra) * x[0], -self.r[1] * x[1]


SERIES = pd.Series({"y": 3, "x": 2})


@pytest.mark.parametrize(
    "r", [SERIES, SERIES.to_xarray(), pd.Index([2, 3]), range(2, 4), array.array("d", [2, 3])]
)
def test_any_sequence_of_numbers_is_a_parameter(r):
    plant = Rates(r=r)
    assert (numbers(plant)["r.0"], numbers(plant)["r.1"]) == (2, 3)
    assert plant == Rates(r=r) != plant.replace({"r.0": 1})


def test_a_data_array_that_is_read_by_label_is_a_parameter():
    class Selected(Rates):
        def dynamics(self, t, x, u):
            return u - self.table.sel(index="x").item() * x[0], -x[1]

    changed = Selected(table=SERIES.to_xarray()).replace({"table.0": 1.5})
    assert nc.simulate(changed, 1)["x"][-1] == pytest.approx(np.exp(-1.5))


def test_a_series_that_is_read_by_label_is_a_parameter():
    plant = Rates(table=pd.Series({"a": 1, "b": 2}))
    changed = plant.replace({"table.1": 0.5})
    assert plant == pickle.loads(pickle.dumps(plant)) != changed
    assert nc.simulate(changed, 1)["x"][-1] == pytest.approx(np.exp(-1.5))


def test_labels_that_partly_match_the_states_are_refused():
    class Law(nc.Controller):
        k: tuple

        def output(self, t, z, measured):
            return -np.dot(self.k, measured.plant)

    misspelt = pd.Series({"Y": 3, "x": 2})
    with pytest.raises(ValueError, match="Rates.r is labelled Y, x"):
        Rates(r=misspelt)
    with pytest.raises(ValueError, match="Law.k is labelled Y, x"):
        nc.ClosedLoop(Rates(), 0, Law(misspelt))
    assert list(Rates(r=pd.Series({"b": 3, "a": 2})).r) == [3, 2]


@pytest.mark.parametrize(("kind", "rest"), [(AdEx, "E_L"), (LeakyIntegrateAndFire, "V_rest")])
def test_a_copy_that_keeps_a_start_which_is_no_longer_the_default_says_so(kind, rest):
    plant, new = kind(), kind(**{rest: -60})
    with pytest.warns(UserWarning, match=f"still starts at V = {plant.initial[0]:g}.* at -60"):
        assert plant.replace({rest: -60}).initial == plant.initial
    with pytest.warns(UserWarning, match="'plant.initial': None"):
        proportional(1, plant).replace({f"plant.{rest}": -60})
    assert plant.replace({rest: -60, "initial": None}) == new
    assert plant.replace({rest: -60, "initial.V": plant.initial[0]}).initial == plant.initial
    assert kind(initial={"V": -55}).replace({rest: -60}).initial[0] == -55
    assert plant.replace(I=1).initial == plant.initial
    assert variants(plant, {rest: np.array([-60.0])})[0].initial == plant.initial  # as in a sweep
