"""Recordings and graphs in the field's own formats, each written by its own library."""

import datetime
import gzip
import json
import struct
import sys
import warnings

import neo
import networkx as nx
import numpy as np
import openpyxl
import pynwb
import pytest
import scipy.io
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from pytest import approx
from typer.testing import CliRunner

import neurocontrol as nc
from neurocontrol.command.cli import app
from neurocontrol.io.recordings import columns
from neurocontrol.io.tables import regular_text, text_table
from neurocontrol.io.tables.choices import library

RATE = 20_000
T = np.arange(2000) * 1000 / RATE
SWEEPS = np.array([-65 + k * np.sin(T / 7) for k in (10, 20, 30)])
SHARES_A_FOLDER = settings(suppress_health_check=[HealthCheck.function_scoped_fixture])


def write_abf(folder, sweeps=SWEEPS, units="mV", rate=RATE):
    library("pyabf.abfWriter", "").writeABF1(sweeps, str(folder / "cell.abf"), rate, units)
    return folder / "cell.abf"


def write_nwb(folder, electrodes=("soma",), first=0):
    file = pynwb.NWBFile("a test", "id", datetime.datetime(2020, 1, 1, tzinfo=datetime.UTC))
    device = file.create_device(name="amplifier")
    for shift, name in enumerate(electrodes):
        electrode = file.create_icephys_electrode(name=name, description="", device=device)
        for i, sweep in enumerate(SWEEPS):
            series = pynwb.icephys.CurrentClampSeries(
                name=f"{name}_{i + 9}",
                data=pynwb.H5DataIO((sweep + shift + 60) * 100, compression="gzip"),
                conversion=1e-5,
                offset=-0.06,
                electrode=electrode,
                gain=1.0,
                rate=float(RATE),
                starting_time=5.0 * i,
                sweep_number=np.uint32(i + first),
            )
            file.add_acquisition(series)
    file.add_stimulus(
        pynwb.TimeSeries(name="step", data=[0.0, 2e-10], unit="amperes", timestamps=[3.0, 3.5])
    )
    with pynwb.NWBHDF5IO(folder / "cell.nwb", "w") as store:
        store.write(file)
    return folder / "cell.nwb"


def write_xlsx(folder, **sheets):
    book = openpyxl.Workbook()  # its first sheet stays empty
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(folder / "book.xlsx")
    return folder / "book.xlsx"


def write_atf(folder):
    head = 'ATF\t1.0\n2\t5\n"Comment=a, b"\n"Signals="\t"Im"\t"Vm"\t"Im"\t"Vm"\n"Time (s)"'
    titles = "".join(f'\t"Trace #{k} ({unit})"' for k in (1, 2) for unit in ("nA", "V"))
    rows = "".join(f"\n{2 + i / 1000}\t0.1\t{-0.06 + i / 1000}\t0.2\t{i / 500}" for i in range(30))
    (folder / "cell.atf").write_text(head + titles + rows)
    return folder / "cell.atf"


@pytest.mark.parametrize(("units", "size"), [("mV", 1), ("V", 1000)])
def test_abf_comes_out_in_ms_and_mv(tmp_path, units, size):
    trace = nc.Trace.read(write_abf(tmp_path, SWEEPS / size, units), sweep=2)
    assert trace.t == approx(T, abs=1e-12)
    assert trace.values == approx(SWEEPS[2], abs=0.04)  # 16 bits


def test_abf_keeps_a_rate_that_is_no_whole_number(tmp_path):
    trace = nc.Trace.read(write_abf(tmp_path, SWEEPS[:1], rate=1e6 / 30))
    assert trace.t[-1] == approx(1999 * 0.03, rel=1e-12)


def test_a_current_is_not_taken_for_a_potential(tmp_path):
    path = write_abf(tmp_path, SWEEPS[:1], "pA")
    with pytest.warns(UserWarning, match="holds a current"):
        nc.Trace.read(path)
    assert nc.Trace.read(path, units=("s", "nA")).values == approx(SWEEPS[0] / 1000, abs=1e-5)
    with pytest.raises(ValueError, match="declares 'pA' where mV is wanted"):
        nc.Trace.read(path, units=("ms", "mV"))


def test_nwb_by_number_name_and_electrode(tmp_path):
    path = write_nwb(tmp_path, ("dendrite", "soma"))
    for choice in ({"sweep": 1, "channel": "soma"}, {"sweep": "soma_10"}, {"channel": "soma_10"}):
        trace = nc.Trace.read(path, **choice)
        assert (trace.t, trace.values) == (approx(T), approx(SWEEPS[1] + 1))
    step = nc.Trace.read(path, channel="step")
    assert (step.t, step.values) == (approx([0, 500]), approx([0, 200]))
    with pytest.raises(ValueError, match=r"2 channels.*0 \('dendrite'\), 1 \('soma'\)"):
        nc.Trace.read(path, sweep=0)


def test_nwb_says_when_its_own_numbers_differ(tmp_path):
    with pytest.warns(UserWarning, match="is 'soma_10'.*sweep='soma_9'"):
        nc.Trace.read(write_nwb(tmp_path, first=1), sweep=1)


def test_atf(tmp_path):
    path, steps = write_atf(tmp_path), np.arange(30)
    for sweep in (1, "Trace #2"):
        trace = nc.Trace.read(path, sweep=sweep)
        assert (trace.t, trace.values) == (approx(steps), approx(2 * steps))
    assert nc.Trace.read(path, sweep=0, channel="Im").values == approx(100)
    with pytest.warns(UserWarning, match="is in s and V"):
        assert nc.Trace.read(path, time=0, value=2).t[0] == 2


def test_a_workbook_follows_its_header(tmp_path):
    rows = [["Cell 3"], [], [None, "Time (s)", "Vm (V)"], [None, 0, -0.065], [None, 0.5, -0.06]]
    trace = nc.Trace.read(write_xlsx(tmp_path, cell=rows))
    assert (trace.t, trace.values) == (approx([0, 500]), approx([-65, -60]))
    with pytest.raises(ValueError, match="book.xlsx, line 6: 'x' is not a number"):
        nc.Trace.read(write_xlsx(tmp_path, cell=[*rows, [None, 1, "x"], *rows[-1:] * 5]))


def test_without_a_choice_the_error_lists_them(tmp_path):
    rows = [["t", "V"], [0, 1], [1, 2]]
    for path, listed in [
        (write_abf(tmp_path), "3 sweeps.*0, 1, 2"),
        (write_nwb(tmp_path), r"3 sweeps.*0 \('soma_9'\), 1 \('soma_10'\)"),
        (write_atf(tmp_path), "2 sweeps.*Trace #2"),
        (write_xlsx(tmp_path, a=rows, b=rows), r"sheet= .*1 \('a'\), 2 \('b'\)"),
    ]:
        with pytest.raises(ValueError, match=listed):
            nc.Trace.read(path)
    assert list(nc.Trace.read(path, sheet="b").values) == [1, 2]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sweep": -1}, "no sweep -1"),
        ({"sweep": 1.5}, "one number from 0"),
        ({"sweep": 0, "sheet": 0}, "sheet= has no meaning"),
        ({"sweep": 0, "dt": 0.1}, "dt= has no meaning"),
        ({"sweep": 0, "units": "mV"}, "units must name"),
    ],
)
def test_wrong_choices(tmp_path, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        nc.Trace.read(write_abf(tmp_path), **options)


def test_text_is_converted_on_request(tmp_path):
    path = tmp_path / "cell.csv"
    path.write_text("time_s,Vm [µV]\n0,-65000\n0.25,-64000\n", "utf-8")
    trace = nc.Trace.read(path, units=("ms", "mV"))
    assert (list(trace.t), list(trace.values)) == ([0, 250], [-65, -64])
    path.write_text("time,Vm (V)\n0,1\n1,2\n")
    with pytest.raises(ValueError, match="declares no unit where ms is wanted"):
        nc.Trace.read(path, units=("ms", "mV"))


@pytest.mark.parametrize("share", [0.01, 0.3, 0.9])
@pytest.mark.parametrize("write", [write_abf, write_nwb, write_xlsx])
def test_a_file_that_is_cut_short(tmp_path, write, share):
    path = write(tmp_path)
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(ValueError, match=f"{path.name} is damaged"):
        nc.Trace.read(path, **({} if write is write_xlsx else {"sweep": 2}))


def test_a_header_cannot_claim_billions_of_sweeps(tmp_path):
    data = bytearray(write_abf(tmp_path).read_bytes())
    struct.pack_into("<i", data, 16, 2**31 - 1)
    (tmp_path / "cell.abf").write_bytes(data)
    with pytest.raises(ValueError, match="counts more than it holds"):
        nc.Trace.read(tmp_path / "cell.abf", sweep=0)


def test_the_limit_holds_for_what_is_unpacked(tmp_path, monkeypatch):
    book, series = write_xlsx(tmp_path, a=[[0, 0]] * 1000), write_nwb(tmp_path)
    packed = tmp_path / "cell.csv.gz"
    packed.write_bytes(gzip.compress(b"0 1.5\n" + b"1 1.5\n" * 5000))
    assert len(nc.Trace.read(packed).t) == 5001
    monkeypatch.setattr(text_table, "MAX_BYTES", 15_000)
    for path, choice in ((book, {}), (packed, {}), (series, {"sweep": 0})):
        with pytest.raises(ValueError, match="unpacked is larger than the limit"):
            nc.Trace.read(path, **choice)


def test_without_the_extra_the_error_says_how_to_install_it(tmp_path, monkeypatch):
    path = tmp_path / "cell.abf"
    path.write_bytes(b"ABF2" + bytes(508))
    monkeypatch.setitem(sys.modules, "pyabf", None)
    with pytest.raises(ImportError, match=r"pip install \"\.\[formats\]\""):
        nc.Trace.read(path)


def outcome(path):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            trace = nc.Trace.read(path, 0, 1)
        except ValueError as error:
            return str(error)
    return trace.t.tolist(), trace.values.tolist(), [str(each.message) for each in caught]


FLAWS = ["", " ", "# 1", "nan", "1e999", "1_0", "1,000", "0x10", "1d2", "−3", '"4"', "5 6", "x"]
FLAWS += ["True", "1e", "+2", "1.", '"7', "inf", "1-2", "1e 5", "- 1"]


@settings(SHARES_A_FOLDER, max_examples=300)
@given(
    values=st.lists(
        st.floats(allow_nan=False, allow_infinity=False, width=32), min_size=6, max_size=30
    ),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,"]),
    tail=st.sampled_from([[], [""], ["ok"], ["7"]]),
    flaw=st.none() | st.tuples(st.integers(0, 5), st.integers(0, 3), st.sampled_from(FLAWS)),
)
def test_the_fast_reader_agrees_with_the_careful_one(tmp_path, values, marks, tail, flaw):
    rows = [
        [repr(x).replace(".", marks[1]) for x in (i / 3, v)] + tail for i, v in enumerate(values)
    ]
    if flaw:
        rows[flaw[0]][flaw[1] : flaw[1] + 1] = [flaw[2]]
    path = tmp_path / "cell.txt"
    path.write_text("\n".join(map(marks[0].join, [["t", "V"], *rows])), "utf-8")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(regular_text, "SHORTEST", 0)
        fast = outcome(path)
        patch.setattr(columns, "regular_columns", lambda *arguments: None)
        assert fast == outcome(path)


@pytest.mark.parametrize("marks", [",.", ";,", " .", "\t."])
def test_a_regular_table_is_not_read_row_by_row(tmp_path, monkeypatch, marks):
    monkeypatch.delattr(columns, "_row_by_row")
    monkeypatch.setattr(regular_text, "SHORTEST", 0)
    rows = (
        f"{t}{marks[0]}{v}\r\n".replace(".", marks[1]) for t, v in zip(T, SWEEPS[0], strict=True)
    )
    (tmp_path / "cell.txt").write_bytes("".join(["# cell 3, rat\r\n", *rows]).encode())
    assert np.array_equal(nc.Trace.read(tmp_path / "cell.txt").values, SWEEPS[0])


def test_neo_objects_are_taken_in_ms():
    import quantities as pq

    peaks = np.array([10, 14, 18, 60, 64.0])
    volts = (-65 + 90 * np.exp(-4 * (T[:, None] - peaks) ** 2).sum(axis=1)) / 1000
    signal = neo.AnalogSignal(volts, units="V", sampling_rate=20 * pq.kHz, t_start=1 * pq.s)
    uneven = neo.IrregularlySampledSignal(T + 1000, volts, units="V", time_units="ms")
    train = neo.SpikeTrain(1 + peaks / 1000, units="s", t_stop=2)
    for each in (signal, uneven, train, nc.Trace(T + 1000, volts)):
        assert nc.analysis.spike_times(each) == approx(1000 + peaks, abs=1e-3)
        assert nc.analysis.bursts(each).starts == approx([1010, 1060], abs=1e-3)
    assert len(nc.analysis.spike_times(signal, prominence=80)) == 5
    assert len(nc.analysis.spike_times(signal, prominence=0.5 * pq.V)) == 0
    late = train.time_shift(2 * pq.ms)
    pair = [np.r_[each.magnitude, each.magnitude + 0.1] * pq.s for each in (train, late)]
    verdicts = [nc.analysis.burst_synchrony(pair, max_span=s * pq.s) for s in (0.001, 0.003)]
    assert [verdict.synchronized for verdict in verdicts] == [False, True]
    with pytest.warns(UserWarning, match="taken in the spike trains' unit, s"):
        assert nc.analysis.burst_synchrony(pair, max_span=0.003).synchronized
    with pytest.raises(ValueError, match="2 channels"):
        nc.analysis.spike_times(signal.merge(signal))


def weights(graph):
    return {(a, b): weight for a, b, weight in graph.edges(data="weight")}


def write_market(graph, path, dense=False):
    matrix = nx.to_scipy_sparse_array(graph, nodelist=range(len(graph)))
    with path.open("wb") as file:
        scipy.io.mmwrite(file, matrix.toarray() if dense else matrix, precision=17)


WRITERS = [
    write_market,
    lambda graph, path: write_market(graph, path, dense=True),
    nx.write_graphml,
    nx.write_edgelist,
    lambda graph, path: nx.write_edgelist(graph, path, delimiter=","),
]


@SHARES_A_FOLDER
@given(seed=st.integers(0, 999), directed=st.booleans(), write=st.sampled_from(WRITERS))
def test_graphs_come_back_as_they_were_written(tmp_path, seed, directed, write):
    graph, rng = nx.gnm_random_graph(7, 9, seed, directed), np.random.default_rng(seed)
    nx.set_edge_attributes(graph, {edge: rng.normal() for edge in graph.edges}, "weight")
    write(graph, tmp_path / "graph.txt")
    found = nc.read_graph(tmp_path / "graph.txt", directed=directed)
    assert weights(found.to_directed()) == weights(graph.to_directed())


def test_graphml_keeps_types_lone_nodes_and_both_ways(tmp_path):
    graph = nx.MultiGraph()
    graph.add_node("lone")
    graph.add_edges_from([("A", "B", {"synapses": 2, "type": k}) for k in ("gap", "chemical")])
    nx.write_graphml(graph, tmp_path / "worm.graphml")
    found = nc.read_graph(tmp_path / "worm.graphml", type="gap")
    assert (list(found), weights(found)) == (["lone", "A", "B"], {("A", "B"): 2, ("B", "A"): 2})


def test_a_grid_from_networkx(tmp_path):
    nx.write_edgelist(nx.grid_2d_graph(2, 2), tmp_path / "grid.txt")
    assert nc.read_graph(tmp_path / "grid.txt").has_edge("(0, 0)", "(0, 1)")


MARKET = "%%MatrixMarket matrix coordinate real general\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (MARKET + "2 2 1\n1 2 1,5\n", "line 3"),
        (MARKET + "2 2 9000000000\n1 2 1\n", "fewer entries"),
        (MARKET + "2 2 1\n1 3 1\n", "is damaged"),
        (MARKET + "2 3 1\n1 3 1\n", "2 by 3"),
        (MARKET + "2000000000 2000000000 1\n1 2 1\n", "GiB"),
        ("<graphml><graph><node id='a'>", "is damaged"),
        ("<!DOCTYPE a [<!ENTITY b 'c'>]><graphml/>", "entities"),
        ("A B {}\nB C {'weight': print(1)}\n", "line 2"),
        ("A B {'weight': 'big'}\n", "from A to B is 'big'"),
    ],
)
def test_damaged_graphs(tmp_path, text, message):
    (tmp_path / "graph.txt").write_text(text)
    with pytest.raises(ValueError, match=message):
        nc.read_graph(tmp_path / "graph.txt")


OBLONG = [[None, "B", "A", "muscle"], ["A", 2, None, 1], ["B", 0, 0.5]]


def test_an_oblong_matrix_in_text_and_in_a_workbook(tmp_path):
    lines = [",".join("" if cell is None else str(cell) for cell in row) for row in OBLONG]
    (tmp_path / "worm.csv").write_text("\n".join(lines))
    book = write_xlsx(tmp_path, worm=[[None, *row] for row in OBLONG])
    for path in (tmp_path / "worm.csv", book):
        assert weights(nc.read_graph(path)) == {("A", "B"): 2, ("A", "muscle"): 1, ("B", "A"): 0.5}


def test_a_formula_without_a_result_is_not_taken_for_no_edge(tmp_path):
    with pytest.raises(ValueError, match="line 4: a formula has no stored result"):
        nc.read_graph(write_xlsx(tmp_path, worm=[*OBLONG, ["C", "=1+1"]]))


def test_synaptic_potentials_in_a_sweep_are_no_spikes():
    t, rng = np.arange(20_000) / 20, np.random.default_rng(3)
    since = np.maximum(t[:, None] - rng.uniform(0, 1000, 25), 0)
    rest = (np.exp(-since / 30) - np.exp(-since / 2)) @ rng.exponential(0.7, 25) - 70
    rest += rng.normal(0, 0.01, len(t))
    assert len(nc.analysis.spike_times(t, rest + 70))  # by their shape alone they would be
    assert not len(nc.analysis.spike_times(t, rest))
    firing = rest + 90 * np.exp(-((t - 500) ** 2))
    assert nc.analysis.spike_times(t / 1000, firing / 1000) == approx([0.5], abs=1e-4)


def test_a_number_stored_as_text_leaves_the_others_alone(tmp_path):
    book = write_xlsx(tmp_path, cell=[["t", "v"], [0, -65.125], [1, "-65,25"], [2.5, -64.125]])
    trace = nc.Trace.read(book)
    assert (list(trace.t), list(trace.values)) == ([0, 1, 2.5], [-65.125, -65.25, -64.125])


@pytest.mark.parametrize("node", [7.205759406210391e17, "#N/A"])
def test_a_node_that_a_workbook_has_spoilt(tmp_path, node):
    with pytest.raises(ValueError, match="an error or a rounded number|is missing .'#"):
        nc.read_graph(write_xlsx(tmp_path, worm=[["pre", "post"], [1, node], [2, 1]]))


@pytest.mark.parametrize(
    ("text", "edge"),
    [
        (",10,11,12\n1,1,0,2\n2,0,3,0", (2, 11)),
        ('"M1" "M2" "M3"\n"A" 1 0 2\n"B" 0 3 0', ("B", "M2")),
        ("cell,p,q,r,s\nA,1,0,2,0\nB,0,3,0,0", ("B", "q")),
    ],
)
def test_other_oblongs(tmp_path, text, edge):
    (tmp_path / "worm.csv").write_text(text)
    found = weights(nc.read_graph(tmp_path / "worm.csv"))
    assert (len(found), found[edge]) == (3, 3)


def test_a_doubtful_or_flawed_oblong(tmp_path):
    path = tmp_path / "worm.csv"
    path.write_text("neuron,M1,M2\nA,1,0\nB,0,3\nC,2,2")
    with pytest.warns(UserWarning, match='give layout="matrix"'):
        nc.read_graph(path)
    path.write_text(",M1,M2,M3\nA,1,0,1\nB,0,n/a,2")
    with pytest.raises(ValueError, match="line 3: 'n/a' is not a number"):
        nc.read_graph(path)


def test_a_processed_copy_in_nwb_is_not_hidden(tmp_path):
    file = pynwb.NWBFile("a test", "id", datetime.datetime(2020, 1, 1, tzinfo=datetime.UTC))
    raw, smooth = (
        pynwb.TimeSeries(name="Vm", data=[k, k], unit="mV", rate=9.0) for k in (1.0, 2.0)
    )
    file.add_acquisition(raw)
    file.create_processing_module("icephys", "").add(smooth)
    with pynwb.NWBHDF5IO(tmp_path / "cell.nwb", "w") as store:
        store.write(file)
    with pytest.raises(ValueError, match="2 sweeps"):
        nc.Trace.read(tmp_path / "cell.nwb")
    assert list(nc.Trace.read(tmp_path / "cell.nwb", sweep=1).values) == [2, 2]


def test_the_command_keeps_files_on_one_clock(tmp_path):
    firing = -65 + 90 * (np.exp(-((T - 20) ** 2)) + np.exp(-((T - 70) ** 2)))
    rows = [["Time (s)", "Vm (mV)"], *zip((T / 1000).tolist(), firing.tolist(), strict=True)]
    (tmp_path / "cell.csv").write_text("\n".join(f"{t},{v}" for t, v in rows))
    command = ["bursts", str(write_xlsx(tmp_path, cell=rows)), str(tmp_path / "cell.csv"), "--json"]
    assert "give --units ms,mV" in CliRunner().invoke(app, command).output
    found = json.loads(CliRunner().invoke(app, [*command, "--units", "ms,mV"]).stdout)
    assert [trace["spikes"] for trace in found["traces"]] == [approx([20, 70], abs=1e-3)] * 2
