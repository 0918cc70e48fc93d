"""Laws and measures in Python are told apart, and are known again under any version of Python."""

import dataclasses
import hashlib
import importlib.util
import json
import shutil

import numpy as np
import pytest
from systems import ROOT, Leak, same

import neurocontrol as nc
from neurocontrol.controllers import External
from neurocontrol.execution.store import netcdf
from neurocontrol.execution.store.fingerprint import digests, fingerprint, is_same

GAIN = 2.5


def module_of(path, text):
    path.write_text(text, "utf-8")
    spec = importlib.util.spec_from_file_location("laws", path)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def test_a_fingerprint_is_made_of_the_text_and_the_values_alone():
    found = fingerprint(lambda t, m, n=3: -GAIN * sum([k * m.plant[0:2][1] for k in range(n)]))
    text = "lambda t, m, n=3: -GAIN * sum([k * m.plant[0:2][1] for k in range(n)])"
    assert found == "source:" + hashlib.sha256(repr((text, [[3], GAIN])).encode()).hexdigest()[:16]


def test_lambdas_on_one_line_are_told_apart():
    laws = [lambda m: 0.5 * m * 2, lambda m: 0.5 * m * 9, lambda m: 0.5 * m / 2, lambda m: 0]
    laws += [lambda: 1, lambda m: np.sin(m), lambda m: np.cos(m), lambda m: m[1:], lambda m: m[2:]]
    nested = [lambda: lambda m: m, lambda: lambda m: -m]
    prints = {fingerprint(law) for law in [*laws, *nested, *(make() for make in nested)]}
    assert len(prints) == len(laws) + 4
    assert all(each.startswith("source:") for each in prints)


def test_functions_without_source_are_told_apart():
    bodies = "np.sin(m)", "np.cos(m)", "m['a']", "m['b']", "(2 * x for x in m)", "(x for x in m)"
    assert len({fingerprint(eval(f"lambda m: {body}")) for body in bodies * 2}) == len(bodies)


def test_what_python_adds_to_a_class_is_no_part_of_a_law():
    class Base:
        def __call__(self, t, measured):
            return -self.gain * measured.e

    @dataclasses.dataclass
    class Decorated(Base):
        gain: float

    plain = Base()
    plain.gain = 2.0
    assert fingerprint(Decorated(2.0)) == fingerprint(plain) != fingerprint(Decorated(3.0))


def test_a_file_that_was_edited_after_its_import_does_not_pass_for_the_new_law(tmp_path):
    old = module_of(tmp_path / "laws.py", "def law(t, m):\n    return -2.5 * m.e\n").law
    new = module_of(tmp_path / "laws.py", "def law(t, m):\n    return -3.25 * m.e\n").law
    assert is_same(digests(old), digests(new)) is False


def study(gain, trials, **options):
    law = External(lambda t, measured: -gain * measured.e * 2 / 3)
    loop = nc.ClosedLoop(Leak(), 0.5, law, sample_period=0.25, mismatch=nc.Mismatch(0.1))
    measure = {"end": lambda run: 0.5 * run["e"][-1] ** 2}
    return nc.monte_carlo(loop, 1, trials=trials, measure=measure, **options)


def as_from_another_python(path, *dropped):
    def changed(data):
        if "digest" not in data:
            return data
        data |= {"digest": "0" * 16, "python": "3.0"}
        return {key: value for key, value in data.items() if key not in dropped}

    dataset = netcdf.read(path)
    for name in ("system", "measures"):
        dataset.attrs[name] = json.dumps(json.loads(dataset.attrs[name], object_hook=changed))
    netcdf.write(dataset, path)


def test_a_checkpoint_resumes_under_another_python(tmp_path):
    path = tmp_path / "study.nc"
    loop = study(1.0, 4, checkpoint=path).system
    as_from_another_python(path)
    assert nc.load(path, system=loop).system is loop
    with pytest.raises(ValueError, match=r"law in Python has changed\."):
        study(2.0, 8, checkpoint=path)
    assert same(study(1.0, 8, checkpoint=path), study(1.0, 8))


def test_digests_that_cannot_be_compared_are_settled_by_running_stored_trials_again(tmp_path):
    path = tmp_path / "study.nc"
    study(1.0, 4, checkpoint=path)
    as_from_another_python(path, "fingerprint", "python")
    before = path.read_bytes()
    with pytest.raises(ValueError, match="law in Python has changed"):
        study(2.0, 8, checkpoint=path)
    assert path.read_bytes() == before
    with pytest.warns(UserWarning, match="a sample of its trials gives the same"):
        assert same(study(1.0, 8, checkpoint=path), study(1.0, 8))


@pytest.mark.filterwarnings("ignore:The checkpoint")
def test_a_checkpoint_that_0_2_0_wrote_under_python_3_11_resumes(tmp_path):
    path = shutil.copy(ROOT / "tests" / "stored" / "checkpoint_0.2.0_law.nc", tmp_path)
    before = nc.load(path)["ise"]
    with pytest.raises(ValueError, match="law in Python has changed"):
        study(2.0, 8, checkpoint=path)
    assert np.array_equal(study(1.0, 8, checkpoint=path)["ise"][:4], before)
