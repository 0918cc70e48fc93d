"""Files of ABF 1, packed here field by field, against the values put in and against neo."""

import struct

import numpy as np
import pytest
from neo.rawio import AxonRawIO
from pytest import approx

import neurocontrol as nc

STEP = 10 / 32768 / 0.01  # mV for each count: 10 V in 15 bits, at 10 mV for each mV
COUNTS = np.arange(-3000, 3000, dtype="<i2")


def write(folder, *fields, samples=COUNTS, version=1.83, synch=(), unit=b"mV"):
    """Write two sweeps of input 3; each field is an offset, a format and its values."""
    data = bytearray(6144 if version >= 1.6 else 2048)
    end = -(-(len(data) + samples.nbytes) // 512)
    for offset, code, *values in [
        (0, "4sfhihi", b"ABF ", version, 5, len(samples), 0, 2),
        (40, "i", len(data) // 512),
        (92, "iih", end * bool(synch), len(synch), samples.dtype.kind == "f"),
        (120, "hf", 1, 100.0),
        (138, "i", len(samples) // 2),
        (244, "ffi", 10.0, 10.0, 32768),
        (410, "16h", 3, *[-1] * 15),
        (602 + 3 * 8, "8s", unit),
        *[(place, "16f", *[gain] * 16) for place, gain in ((730, 1), (922, 0.01), (1050, 1))],
        *fields,
    ]:
        struct.pack_into(f"<{code}", data, offset, *values)
    data = (data + samples.tobytes()).ljust(512 * end, b"\0")
    data += b"".join(struct.pack("<ii", 9000 * i, length) for i, length in enumerate(synch))
    (folder / "cell.abf").write_bytes(data)
    return folder / "cell.abf"


def test_channels_gains_and_uneven_sweeps_agree_with_neo(tmp_path):
    path = write(
        tmp_path,
        (8, "h", 1),  # sweeps of any length
        (120, "h", 2),
        (410, "2h", 5, 3),
        (602 + 5 * 8, "8s", b"pA"),
        (730 + 3 * 4, "f", 2),
        (986 + 3 * 4, "f", -7),
        (1050 + 3 * 4, "f", 4),
        (1114 + 3 * 4, "f", 1.5),
        (1410, "h", 1),
        (4512 + 3 * 2, "h", 1),
        (4576 + 3 * 4, "f", 5),
        synch=(1000, 5000),
    )
    other = AxonRawIO(str(path))
    other.parse_header()
    for sweep, length in enumerate((500, 2500)):
        raw = other.get_analogsignal_chunk(seg_index=sweep, stream_index=0)
        values = other.rescale_signal_raw_to_float(raw, "float64", stream_index=0)[:, 1]
        trace = nc.Trace.read(path, sweep=sweep)
        assert trace.values == approx(values)
        assert trace.t == approx(0.2 * np.arange(length))


def test_a_short_header_has_its_gain_in_the_old_place(tmp_path):
    ones = np.ones(6000, "<i2")  # where a long header has its telegraphs, these would turn them on
    assert nc.Trace.read(write(tmp_path, samples=ones, version=1.5), sweep=0).values == approx(STEP)
    for its_input, gain in ((3, 20), (2, 1)):
        path = write(tmp_path, (262, "hhhf", 1, its_input, 0, 20), samples=ones[:10], version=1.5)
        assert nc.Trace.read(path, sweep=0).values == approx(STEP / gain)


@pytest.mark.parametrize("unit", [b"\xb5V", b"\xe6V  ", "µV".encode(), b"uV\0mV"])
def test_microvolts_are_not_volts(tmp_path, unit):
    trace = nc.Trace.read(write(tmp_path, unit=unit), sweep=1)
    assert trace.values == approx(COUNTS[3000:] * STEP / 1000)


def test_floats_are_not_scaled(tmp_path):
    path = write(tmp_path, samples=np.array([-65, -64, 20, 21.5], "<f4"))
    assert list(nc.Trace.read(path, sweep=1).values) == [20, 21.5]


def test_ignored_points_are_samples_and_not_bytes(tmp_path):
    path = write(tmp_path, (8, "hih", 3, 5997, 3))
    assert nc.Trace.read(path).values == approx(COUNTS[3:] * STEP)


@pytest.mark.parametrize(
    ("field", "synch", "message"),
    [
        ((8, "h", 1), (), "do not add up"),
        ((8, "h", 1), (1000, 4000), "do not add up"),
        ((138, "i", 4000), (), "do not add up"),  # the last sweep was stopped early
        ((126, "f", 500), (), "split clock"),
        ((410, "h", -1), (), "inputs"),
    ],
)
def test_what_cannot_be_read_rightly_is_refused(tmp_path, field, synch, message):
    with pytest.raises(ValueError, match=message):
        nc.Trace.read(write(tmp_path, field, synch=synch), sweep=0)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ([(8, "h", 3)], "2 pieces"),
        ([(1050 + 3 * 4, "f", 4)], "none was connected"),
        ([(120, "h", 2), (410, "2h", 3, 3)], "name one input"),
    ],
)
def test_a_doubtful_header_is_reported(tmp_path, fields, message):
    with pytest.warns(UserWarning, match=message):
        nc.Trace.read(write(tmp_path, *fields, synch=(3000, 3000)), sweep=0, channel=0)
