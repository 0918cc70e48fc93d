"""What a traced model knows beside its equations."""

import pickle

import networkx as nx
import numpy as np
import sympy
from systems import Leak

import neurocontrol as nc
from neurocontrol.codegen.program import generate
from neurocontrol.controllers import MEC, Diffusive
from neurocontrol.ir.symbols import DURATION, STREAM, TIME, internal
from neurocontrol.ir.variables import Kind
from neurocontrol.model.system import equations_of, outline_of
from neurocontrol.plants import HodgkinHuxley
from neurocontrol.symbolic.tracing import symbol


def chain(size):
    coupling = nc.GapJunction(nx.path_graph(size), 0.5)
    return nc.Network(Leak(), coupling, parameters={"g": np.arange(1.0, size + 1)})


def test_every_symbol_is_a_variable_or_is_set_by_the_run():
    noise = nc.Noise(measurement=0.1, process=0.2)
    loop = nc.ClosedLoop(HodgkinHuxley(I=3), Leak(), MEC(1, 2), noise=noise, sample_period=0.1)
    extra = internal("d")
    model = outline_of(loop).equations(extra)
    variables = model.variables
    used = set().union(*(sympy.sympify(each).free_symbols for each in model.expressions()))
    others = {x for x in used - variables.keys() if x not in STREAM}
    assert others == {TIME, DURATION, internal("delay_samples")}
    found = {x.name: (v.kind, v.owner) for x, v in variables.items()}
    assert found["plant.V"] == (Kind.STATE, "plant")
    assert found["reference.x"] == (Kind.STATE, "reference")
    assert found["controller.tau_e"] == (Kind.PARAMETER, "controller")
    assert found["sample_period"] == (Kind.PARAMETER, "loop")
    assert found["@sample.count"] == (Kind.DISCRETE, "library")
    assert (found["@white"][0], found["@d"][0]) == (Kind.WIENER, Kind.INPUT)
    assert variables[symbol("plant.I")].value == 3
    assert variables[symbol("plant.V")].scale == loop.plant.output_scale


def test_the_ports_of_a_loop():
    loop = nc.ClosedLoop(Leak(), 2.0, Diffusive(3), saturation=(-1, 4), switch_on=1)
    model = equations_of(loop)
    ports = [model.loop.error, *model.loop.commands, *model.loop.limits[0]]
    function = model.values.function([TIME, symbol("plant.x")], ports)
    assert function(2.0, 0.5).tolist() == [-1.5, 4.5, -1, 4]
    assert function(0.0, 0.5).tolist() == [-1.5, 0, -np.inf, np.inf]
    assert equations_of(Leak()).loop is None


def test_what_each_node_has_of_its_own():
    def own(**options):
        model = equations_of(nc.ClosedLoop(chain(3), Leak(), MEC(1, 1), **options))
        law = next(x for x in model.rates if model.variables[x].owner == "controller")
        names = [*map(symbol, ("plant.x", "plant.neuron.g", "reference.x", "switch_on")), law]
        return [model.variables[x].scope for x in names]

    assert own() == ["plant.neuron", "plant.neuron", None, None, "plant.neuron"]
    assert own(common=True) == ["plant.neuron", "plant.neuron", None, None, None]


def test_values_and_graphs_are_no_part_of_the_code():
    small, large = equations_of(chain(3)), equations_of(chain(5))
    assert large.populations[0].values["neuron.g"].tolist() == [1, 2, 3, 4, 5]
    assert len(large.projections[0].graph.sources) == 8
    assert small == large
    assert generate(small) is generate(large)
    assert not pickle.loads(generate(large).lowered).equations.projections
