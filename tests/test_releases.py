"""Programs that were written for a release keep working, and what they pickled still loads."""

import inspect
import json
import lzma
import operator
import pickle
import re
import sys

import pytest
import released
from public_surface import results, surface
from pytest import approx
from systems import ROOT

import neurocontrol as nc

STORED = ROOT / "tests" / "stored"
# A default that was a size in ms is taken from the data instead, which corrects other units.
CORRECTED = {"nc.analysis.sync_threshold duration", "nc.analysis.burst_synchrony max_span"}
# By function, the released keywords that have a new name. A test below calls with each of them.
RENAMED = {
    "nc.analysis.equilibria": {"plant": "system"},
    "nc.analysis.fast_slow": {"plant": "system"},
    "nc.analysis.isi_diagram": {"plant": "system"},
    "nc.analysis.master_stability": {"network": "system"},
    "nc.certify": {"loop": "system"},
    "nc.linearize": {"plant": "system"},
    "nc.margin": {"loop": "system", "success": "at_least"},
    "nc.region_of_attraction": {"loop": "system"},
    "nc.sensitivity": {"loop": "system"},
    "nc.testing.assert_error_bounded": {"loop": "system"},
    "nc.testing.assert_lyapunov_decreasing": {"loop_or_run": "system"},
    "nc.time_spike": {"plant": "system"},
    "nc.tune": {"loop": "system", "cost": "metric"},
    "nc.ultimate_bound": {"loop": "system"},
    "nc.worst_case": {"loop": "system"},
}


def breaks(before, now):
    """Return the ways in which a call that suited the old surface may fail on the new."""
    found = [f"{name} is gone" for name in before.keys() - now.keys()]
    for name in before.keys() & now.keys():
        old, new = ([each.split(" ", 2) for each in side[name]] for side in (before, now))
        old = [[RENAMED.get(name, {}).get(keyword, keyword), *rest] for keyword, *rest in old]
        positions = [[p[0] for p in side if p[1].startswith("POSITIONAL")] for side in (old, new)]
        if positions[0] != positions[1]:
            found.append(f"{name} takes other positions")
        for each in old:
            corrected = f"{name} {each[0]}" in CORRECTED and each[:2] in [p[:2] for p in new]
            # An argument that had to be given may gain a default.
            corrected |= each[2] == "required" and each[:2] in [p[:2] for p in new]
            if each not in new and not corrected:
                found.append(f"{name} has changed {each[0]}")
        added = [p for p in new if p[0] not in [each[0] for each in old]]
        found += [f"{name} requires {p[0]}" for p in added if p[2] == "required"]
    return sorted(found)


@pytest.mark.parametrize("path", sorted(STORED.glob("surface_*.json")), ids=lambda path: path.stem)
def test_released_names_and_signatures_hold(path):
    assert breaks(json.loads(path.read_text("utf-8")), surface()) == []


@pytest.mark.parametrize(
    ("now", "message"),
    [
        ({}, "f is gone"),
        ({"f": ["b POSITIONAL_OR_KEYWORD 0", "a POSITIONAL_OR_KEYWORD 1"]}, "other positions"),
        ({"f": ["a POSITIONAL_OR_KEYWORD 2"]}, "changed a"),
        ({"f": ["a POSITIONAL_OR_KEYWORD 1", "b KEYWORD_ONLY required"]}, "requires b"),
    ],
)
def test_a_break_would_be_seen(now, message):
    assert message in " ".join(breaks({"f": ["a POSITIONAL_OR_KEYWORD 1"]}, now))


class Entered(Exception):
    """Carries the arguments with which a function's body began."""


def received(function, **keywords):
    """Call a function, and return the arguments that reach its body, which does not run."""

    def stop(frame, event, _):
        if event == "call" and frame.f_code is inspect.unwrap(function).__code__:
            raise Entered(dict(frame.f_locals))

    before = sys.getprofile()
    sys.setprofile(stop)
    try:
        function(**keywords)
    except Entered as entered:
        return entered.args[0]
    finally:
        sys.setprofile(before)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", RENAMED)
def test_a_released_keyword_reaches_its_new_name_and_both_are_refused(name):
    function = operator.attrgetter(name.removeprefix("nc."))(nc)
    parameters = inspect.signature(function).parameters
    given = {keyword: object() for keyword in parameters}
    for old, new in RENAMED[name].items():
        as_released = {old if keyword == new else keyword: v for keyword, v in given.items()}
        assert received(function, **as_released) == received(function, **given) == given
        with pytest.raises(TypeError, match=f"got both {new} and {old}"):
            function(**given, **{old: 1})
        with pytest.raises(TypeError, match=f"got both {new} and {old}"):
            function(*range(list(parameters).index(new) + 1), **{old: 1})


def test_a_renamed_function_warns_from_the_callers_line():
    with pytest.warns(UserWarning, match="has equilibria") as caught:
        nc.linearize(plant=nc.plants.FitzHughNagumo(a=0, b=2, I=0))
    assert caught[0].filename == __file__


def test_every_class_of_result_is_exported():
    exported = {getattr(nc.results, name) for name in nc.results.__all__}
    assert exported == set(results())


@pytest.fixture(scope="module")
def pickled():
    return pickle.loads((STORED / "pickles_0.1.0.pkl").read_bytes())


def test_released_blocks_and_systems_unpickle_and_run(pickled):
    assert pickled["solvers"] == released.solvers()
    assert pickled["systems"] == released.blocks_and_systems()
    loop = pickled["systems"][5].replace({"plant.a": 1.1})
    fresh = released.blocks_and_systems()[5].replace({"plant.a": 1.1})
    assert nc.simulate(loop, 5).metrics == nc.simulate(fresh, 5).metrics


def test_released_results_unpickle(pickled):
    (network, loop, study), fresh = pickled["results"], released.results()
    assert network["x"] == approx(fresh[0]["x"], rel=1e-12)
    assert network.spikes[0] == approx(fresh[0].spikes[0])
    assert loop.metrics.ise == approx(fresh[1].metrics.ise, rel=1e-12)
    assert study.replay(2).metrics.ise == approx(study["ise"][2], rel=1e-12)
    assert all(map(str, pickled["results"]))


@pytest.fixture(scope="module")
def second():
    return pickle.loads(lzma.decompress((STORED / "pickles_0.2.0.pkl.xz").read_bytes()))


def test_the_second_releases_values_unpickle(second):
    assert second["systems"] == released.systems_of_the_second()
    assert [str(each) for each in second["others"]] == second["texts"]
    study = second["others"][3]
    assert study.replay(2).metrics.ise == approx(study["ise"][2], rel=1e-12)


@pytest.mark.slow
def test_the_second_releases_runs_are_repeated(second):
    for old, new in zip(second["runs"], released.runs_of_the_second(), strict=True):
        assert old.system == new.system
        for name in old:
            assert new[name] == approx(old[name], rel=1e-12, abs=1e-12), (old.system, name)


def test_the_second_releases_analyses_of_loops_unpickle():
    stored = pickle.loads(lzma.decompress((STORED / "pickles_0.2.0_loops.pkl.xz").read_bytes()))
    assert [str(each) for each in stored["results"]] == stored["texts"]
    for old, new in zip(stored["results"], released.analyses_of_loops(), strict=True):
        # A multiplier of 1e-80 is round-off, which the release did not repeat either.
        assert len({re.sub(r"\S+e-[2-9]\d\b", "0", str(each)) for each in (old, new)}) == 1
        assert old.plot().axes[0].get_ylabel() == new.plot().axes[0].get_ylabel()
    assert stored["results"][0].phase_response()["u"][::50] == approx(stored["response"], rel=1e-9)
