"""NWB files that state something other than pynwb assumes, and HDF5 files that are not damaged."""

import datetime
import subprocess
import sys
import warnings

import h5py
import numpy as np
import pynwb
import pytest
from pytest import approx

import neurocontrol as nc

DATA = "acquisition/cell/data"


def write(folder, kind="CurrentClampSeries", data=(-65.0, -64.0, 20.0), **attributes):
    file = pynwb.NWBFile("a test", "id", datetime.datetime(2020, 1, 1, tzinfo=datetime.UTC))
    device = file.create_device(name="amplifier")
    options = {"name": "cell", "data": np.array(data), "timestamps": np.arange(len(data)) + 2.0}
    if hasattr(pynwb.icephys, kind):
        soma = file.create_icephys_electrode(name="soma", description="", device=device)
        file.add_acquisition(getattr(pynwb.icephys, kind)(electrode=soma, gain=1.0, **options))
    else:
        group = file.create_electrode_group("shank", "", "cortex", device)
        for _ in range(2):
            file.add_electrode(group=group, location="cortex")
        both = file.create_electrode_table_region([0, 1], "")
        with warnings.catch_warnings(action="ignore"):  # of data that is transposed on purpose
            file.add_acquisition(getattr(pynwb.ecephys, kind)(electrodes=both, **options))
    with pynwb.NWBHDF5IO(folder / "cell.nwb", "w") as store:
        store.write(file)
    with h5py.File(folder / "cell.nwb", "r+") as store:
        store[DATA].attrs.update(attributes)
    return folder / "cell.nwb"


@pytest.mark.parametrize(
    ("kind", "unit", "first"),
    [
        ("CurrentClampSeries", "mV", -65),
        ("ElectricalSeries", np.bytes_("microvolts"), -0.065),  # pynwb does not even warn here
        ("VoltageClampSeries", "nA", -65_000),
    ],
)
def test_the_unit_is_the_one_that_the_file_states(tmp_path, kind, unit, first):
    assert nc.Trace.read(write(tmp_path, kind, unit=unit), channel="cell").values[0] == first


def test_so_is_the_unit_of_time(tmp_path):
    path = write(tmp_path, unit="mV")
    assert list(nc.Trace.read(path).t) == [0, 1000, 2000]
    with h5py.File(path, "r+") as store:
        store["acquisition/cell/timestamps"].attrs["unit"] = "ms"
    assert list(nc.Trace.read(path).t) == [0, 1, 2]


def test_a_unit_in_doubt_is_reported(tmp_path):
    with pytest.warns(UserWarning, match="unknown unit 'a.u.', and is read in volts"):
        nc.Trace.read(write(tmp_path, unit="a.u.", conversion=1e-3))
    with pytest.warns(UserWarning, match="read in mV, as it states, after its conversion"):
        nc.Trace.read(write(tmp_path, unit="mV", conversion=1e-3))
    assert nc.Trace.read(write(tmp_path, unit="V", conversion=1e-3)).values[0] == approx(-65)


def test_millivolts_that_claim_to_be_volts(tmp_path):
    path = write(tmp_path)
    with pytest.warns(UserWarning, match="declares 'volts' and holds -65"):
        nc.Trace.read(path)
    assert nc.Trace.read(path, units=("ms", "volts")).values[0] == -65


def test_snippets_of_spikes_are_no_trace(tmp_path):
    with pytest.raises(ValueError, match="'cell' is a SpikeEventSeries"):
        nc.Trace.read(write(tmp_path, "SpikeEventSeries", np.zeros((5, 32))), channel=0)


def test_what_pynwb_says_of_the_series_is_passed_on(tmp_path):
    with pytest.warns(UserWarning, match="pynwb warns: .*transposed"):
        nc.Trace.read(write(tmp_path, "ElectricalSeries", np.zeros((2, 50))), channel=0)


def test_a_broken_link_is_not_hidden(tmp_path):
    path = write(tmp_path, unit="mV")
    with h5py.File(path, "r+") as store:
        store["acquisition/before"] = h5py.ExternalLink("gone.nwb", "/acquisition/before")
    with pytest.warns(UserWarning, match="broken at .*before"):
        nc.Trace.read(path)
    with h5py.File(path, "r+") as store:
        del store[DATA]
        store[DATA] = h5py.ExternalLink("gone.nwb", DATA)
    with pytest.raises(ValueError, match="data of 'cell' is missing"):
        nc.Trace.read(path)


@pytest.mark.parametrize("block", [bytes(512), b"A note.\n" * 256])
def test_a_user_block_is_no_damage(tmp_path, block):
    path = write(tmp_path, unit="mV")
    path.write_bytes(block + path.read_bytes())
    assert list(nc.Trace.read(path).values) == [-65, -64, 20]


def test_a_lock_is_no_damage(tmp_path):
    path = write(tmp_path, unit="mV")
    hold = "import h5py, sys\nwith h5py.File(sys.argv[1], 'a'): input('open\\n')"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", hold, path], **pipes) as writer:
        writer.stdout.readline()
        for read in (nc.Trace.read, nc.load):
            with pytest.raises(ValueError, match="cell.nwb is locked"):
                read(path)
        writer.communicate(b"\n")
    assert nc.Trace.read(path).values[0] == -65
