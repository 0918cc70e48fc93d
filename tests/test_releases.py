"""Programs that were written for a release keep working, and what they pickled still loads."""

import json
import lzma
import pickle

import pytest
import released
from public_surface import surface
from pytest import approx
from systems import ROOT

import neurocontrol as nc

STORED = ROOT / "tests" / "stored"
# A default that was a size in ms is taken from the data instead, which corrects other units.
CORRECTED = {"nc.analysis.sync_threshold duration", "nc.analysis.burst_synchrony max_span"}


def breaks(before, now):
    """Return the ways in which a call that suited the old surface may fail on the new."""
    found = [f"{name} is gone" for name in before.keys() - now.keys()]
    for name in before.keys() & now.keys():
        old, new = ([each.split(" ", 2) for each in side[name]] for side in (before, now))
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
