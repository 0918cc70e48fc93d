"""Systems as strict JSON and back, with SciPy's distributions of both styles."""

import copy
import json
import pickle

import numpy as np
import pytest
from pytest import approx
from scipy import stats
from systems import Leak, proportional

import neurocontrol as nc
from neurocontrol.controllers import MEC, Diffusive
from neurocontrol.execution.draws import Sampler
from neurocontrol.execution.store.description import build, catalogue, describe, differences
from neurocontrol.model.components.plant import stated_scale
from neurocontrol.model.uncertainty import quantiles
from neurocontrol.model.values.immutable import numbers
from neurocontrol.model.values.random_variables import from_formula
from neurocontrol.plants import FitzHughNagumo

DISTRIBUTIONS = {
    "normal": lambda a: stats.Normal(mu=a, sigma=0.1),
    "uniform": lambda a: stats.Uniform(a=-a, b=2),
    "shifted": lambda a: -0.1 * stats.Normal() - a,
    "truncated": lambda a: stats.truncate(stats.Normal(mu=1, sigma=0.2), lb=a),
    "made": lambda a: stats.make_distribution(stats.gamma)(a=a) / 3,
    "made without shapes": lambda a: stats.make_distribution(stats.norm)() + a,
    "made under another name": lambda a: stats.make_distribution(stats.t)(df=1 / a),
    "made as one of many": lambda a: stats.make_distribution(stats.halfnorm)() * a,
    "lognormal": lambda a: stats.exp(stats.Normal(mu=a, sigma=0.1)),
    "mixture": lambda a: stats.Mixture(
        [stats.Normal(mu=1, sigma=0.1), stats.Uniform(a=0, b=1)], weights=[a, 1 - a]
    ),
    "with an infinite argument": lambda a: stats.truncnorm(a, np.inf),
}


def through_json(value):
    return build(json.loads(json.dumps(describe(value), allow_nan=False)), catalogue())


@pytest.mark.parametrize("name", DISTRIBUTIONS)
def test_distributions_compare_and_survive_files_and_pickles(name):
    first, twin, other = (
        nc.Mismatch({"plant.a": DISTRIBUTIONS[name](a)}) for a in (1 / 3, 1 / 3, 0.4)
    )
    assert first == twin != other
    assert hash(first) == hash(twin)
    assert differences(describe(first), describe(other))
    shares = np.array([0.001, 0.3, 0.9])
    for again in (through_json(first), pickle.loads(pickle.dumps(first)), copy.deepcopy(first)):
        assert again == first
        drawn = [quantiles(each.level["plant.a"], shares).tolist() for each in (again, first)]
        assert drawn[0] == drawn[1]


def test_a_normal_that_scipy_pickled_keeps_its_mean():
    mismatch = nc.Mismatch({"plant.a": stats.Normal(mu=3, sigma=0.1)})
    older = object.__new__(nc.Mismatch)
    older.__setstate__(pickle.loads(pickle.dumps(vars(mismatch))))
    assert older.level["plant.a"].icdf(0.5) == 3


def test_a_saved_study_with_a_normal_replays(tmp_path):
    mismatch = nc.Mismatch({"plant.a": stats.Normal(mu=0.7, sigma=0.1)})
    loop = nc.ClosedLoop(FitzHughNagumo(), 0, Diffusive(1), mismatch=mismatch)
    study = nc.monte_carlo(loop, 5, trials=3, workers=1)
    study.save(tmp_path / "study.nc")
    loaded = nc.load(tmp_path / "study.nc")
    assert loaded.system == loop
    assert loaded.replay(2).metrics.ise == study["ise"][2]


@pytest.mark.parametrize("text", ["print(1)", "Normal().mu", "Normal(mu=1", "9**9**9"])
def test_a_formula_can_only_name_distributions(text):
    with pytest.raises(ValueError, match="distribution"):
        from_formula(text)


def test_older_descriptions_of_one_system_do_not_differ():
    cut, normal = stats.truncnorm(0, np.inf), stats.Normal(mu=1, sigma=0.1)
    loop = nc.ClosedLoop(
        Leak(), 0, MEC(1, 0.5), mismatch=nc.Mismatch({"plant.g": cut, "plant.I": normal})
    )
    old = describe(loop)
    old["controller"] = {"type": "MEC", "tau_c": 1.0, "tau_e": 0.5}
    old["mismatch"]["level"]["plant.g"]["b"] = np.inf
    del old["mismatch"]["level"]["plant.I"]["formula"]
    del old["plant"]["states_its_scale"], old["model"]["states_its_scale"]
    assert differences(old, describe(loop)) == []
    assert build(old, catalogue()).controller == loop.controller
    assert differences(old, describe(loop.replace({"controller.input_gain": 2}))) == [
        "controller.input_gain is 1.0 in the file and 2.0 here"
    ]


def test_a_stand_in_states_a_scale_only_if_its_original_did():
    class Scaled(Leak):
        output_scale = 1.0

    assert [stated_scale(through_json(plant)) for plant in (Leak(), Scaled())] == [None, 1]


def test_a_design_asks_for_few_quantiles_and_only_valid_ones():
    asked = []

    class Slow:
        def ppf(self, shares):
            asked.append(np.size(shares))
            return 4 * np.asarray(shares) - 1

    loop = proportional(plant=FitzHughNagumo(), mismatch=nc.Mismatch({"plant.b": Slow()}))
    shares = np.tile([0, 0.5, 1], 100)
    drawn = Sampler(loop).at_quantiles(numbers(loop), {"plant.b": shares})
    assert drawn["plant.b"] == approx(3 * shares)  # b is at least 0
    assert sum(asked) < 100
