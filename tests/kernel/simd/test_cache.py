"""Compiled models on disk, seen from fresh processes."""

import math
import shutil

import numba
import pytest
from systems import Leak, output_of

import neurocontrol as nc
from neurocontrol.kernel.simd import cache

SCRIPT = """
    import neurocontrol as nc
    from unittest import mock
    from neurocontrol.kernel.simd.inlining import Pipeline
    from systems import plant_of

    def factory(rate):
        return plant_of(lambda t, x, u: (-rate * x,), x=1)

    real = Pipeline._compile_bytecode
    with mock.patch.object(Pipeline, "_compile_bytecode", autospec=True, side_effect=real) as spy:
        for rate in {rates}:
            print(nc.simulate(factory(rate), 1, times=[1])["x"][0])
    print(spy.call_count)
"""


def simulate(folder, *rates):
    *values, passes = output_of(SCRIPT.format(rates=rates), NEUROCONTROL_CACHE=str(folder)).split()
    assert list(map(float, values)) == pytest.approx([math.exp(-rate) for rate in rates])
    return int(passes)


@pytest.fixture
def folder(tmp_path):
    nc.simulate(Leak(), 1)  # so that the solver need not be compiled again
    ignore = shutil.ignore_patterns("tmp*", "*.tmp.*")
    return shutil.copytree(cache.folder(), tmp_path / "cache", ignore=ignore)


@pytest.mark.slow
def test_models_from_one_factory_stay_apart_and_compile_once(folder):
    assert simulate(folder, 1.25, 2.25) > 0
    assert simulate(folder, 2.25, 1.25) == 0


@pytest.mark.slow
def test_damaged_entries_are_replaced(folder):
    before = set(folder.rglob("*"))
    simulate(folder, 3.25)
    for path in set(folder.rglob("*")) - before:
        if path.suffix != ".nbi" or "rates" in path.name:
            path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    assert simulate(folder, 3.25) > 0
    assert simulate(folder, 3.25) == 0


@pytest.mark.parametrize("damaged", ["*.nbi", "*.nbc"])
def test_damaged_entries_are_replaced_in_numbas_own_folder(damaged, tmp_path, monkeypatch):
    monkeypatch.setenv("NEUROCONTROL_CACHE", str(tmp_path / "own"))
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "numba"))
    entry = f"def one(): return 1  # {damaged}", "one", numba.int64()
    cache._compile(*entry)
    (path,) = (tmp_path / "numba").rglob(damaged)
    path.write_bytes(b"")
    assert [cache._compile(*entry).cache_hits for _ in range(2)] == [0, 1]


@pytest.mark.slow
def test_each_processor_and_set_of_features_has_entries_of_its_own(tmp_path):
    code = """
        import numba
        from neurocontrol.kernel.simd.cache import compiled
        compiled("def idle(): pass", "idle", numba.void())
    """
    generic = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
    for target in ({}, generic, generic | {"NUMBA_CPU_FEATURES": "-avx"}, generic):
        output_of(code, NEUROCONTROL_CACHE=str(tmp_path), **target)
    assert len(list(tmp_path.glob("*.py"))) == 3


@pytest.mark.slow
def test_no_writable_folder(tmp_path):
    (tmp_path / "file").touch()
    assert simulate(tmp_path / "file" / "cache", 1.25) > 0
