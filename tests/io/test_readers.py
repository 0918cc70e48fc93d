"""Traces and graphs, as people save them."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import neurocontrol as nc

T, V = [0.0, 0.25, 0.25, 1200.5], [-65.0, -64.125, 0.001, 30.5]


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "data.csv").write_bytes(text.encode() if isinstance(text, str) else text)
        return tmp_path / "data.csv"

    return save


STYLES = st.fixed_dictionaries(
    {
        "marks": st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,", "|."]),
        "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
        "end": st.sampled_from(["\n", "\r\n", "\r"]),
        "above": st.sampled_from([[], ["Cell 3 at 37 °C"], ["# a comment, with; marks", ""]]),
        "cell": st.sampled_from(["{}", " {} ", '"{}"']),
        "case": st.sampled_from([str, str.upper, str.lower]),
        "blank": st.booleans(),
    }
)


def styled(folder, style, header, rows):
    delimiter, decimal = style["marks"]

    def line(cells):
        words = (str(c).replace(".", decimal) if isinstance(c, float) else c for c in cells)
        return delimiter.join(map(style["cell"].format, words))

    body = list(map(line, rows))
    body[2:2] = ["", delimiter] if style["blank"] else []
    lines = [*style["above"], *([style["case"](line(header))] if header else []), *body]
    path = folder.mktemp("styled") / "data.csv"
    path.write_bytes(style["end"].join(lines).encode(style["encoding"]))
    return path


@settings(max_examples=300)
@given(STYLES, st.sampled_from([None, ["t", "V"], ["Time (ms)", "Vm [mV]"], ["Zeit", "Spannung"]]))
def test_a_trace_in_any_style(tmp_path_factory, style, header):
    trace = nc.Trace.read(styled(tmp_path_factory, style, header, zip(T, V, strict=True)))
    assert (trace.t.tolist(), trace.values.tolist()) == (T, V)


@settings(max_examples=200)
@given(STYLES)
@pytest.mark.filterwarnings("ignore:.*'NA' on line .* is read as a node")
def test_a_graph_in_any_style(tmp_path_factory, style):
    rows = [("AVAL", "NA", 1.5, "gap"), ("NA", "007", 2.0, "gap"), ("007", "X", 0.25, "chemical")]
    path = styled(tmp_path_factory, style, ["Source", "Target", "Weight", "Type"], rows)
    graph = nc.read_graph(path, type="Gap")
    assert list(graph) == ["AVAL", "NA", "007", "X"]
    assert list(graph.edges(data="weight")) == [row[:3] for row in rows[:2]]


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("V,t\n-65,0\n1030.5,0.5", {}),
        (",time,current,voltage\n0,0,7,-65\n1,0.5,7,1030.5", {}),
        ("sender,time,V_m\n-,ms,mV\n1,0,-65\n1,0.5,1030.5", {}),
        ("# V t\n-65 0\n1030.5 0.5", {}),
        ("a,b,c\n-65,1,0\n1030.5,1,0.5", {"time": "C", "value": 0}),
        ("Time\tVoltage\nms\tmV\n0\t−65\n0.5\t1,030.5", {}),
        ("sep=;\nt;V;\n0;-65;\n0,5;1.030,5;", {}),
        ("-65\n1030.5\n", {"dt": 0.5}),
        ("Membrane potential (mV)\n-65\n1030.5\n", {"dt": 0.5}),
        ("-65,0\n1030,5\n", {"dt": 0.5, "decimal": ","}),
    ],
)
def test_columns_and_numbers(saved, text, options):
    trace = nc.Trace.read(saved(text), **options)
    assert (trace.t.tolist(), trace.values.tolist()) == ([0, 0.5], [-65, 1030.5])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "holds no data"),
        ("t,V\n", "line 1: no numbers"),
        (b"\x89PNG\0\0\0\rIHDR" * 9, "not a text file"),
        ("-65.1\n-64.0\n", "line 1: .*sampling interval"),
        ("-65,1\n-64,0\n", "line 1: .*one number or two"),
        ("t,V\n0,1.5\n1,\n2,3\n3,4", "line 3: expected 2 values"),
        ("t,V\n0,x\n1,2.5\n2,3\n3,4", "line 2: .*neither a header"),
        ("t,V\n0,NaN\n1,NaN\n2,3\n3,4", "line [23]"),
        ("t,V\n0,1.5\n1,nan\n2,3\n3,4", "line 3: 'nan' is not a finite"),
        ("t,V\n0,1.5\n1,1_0\n2,3\n3,4", "line 3: '1_0' is not a number"),
        ("t,V\n0,1.5\n2,2\n1,3", "line 4: the time runs backwards"),
        ("t,V\n0,0,-65,5\n0,1,-64,5", "line 2"),
        ("t;V\n0,5;1\n1.5;2", "line 3: '1.5' is not a number with the decimal mark ','"),
        ("t\tV\n1\t-65,123\n2\t-64,456", "line 2: .*decimal comma or a thousands"),
        ("t,V\n0,1.5\n#DIV/0!,2\n2,3\n3,4", "line 3: '#DIV/0!' is not a number"),
        ("t,a,b\n0,1,2\n1,2,3", "line 2: which columns"),
        ("sender,time_ms\n1,0.5\n1,2.5", "line 2: which columns"),
    ],
)
def test_a_trace_is_never_guessed(saved, text, message):
    with pytest.raises(ValueError, match=f"data.csv.*{message}"):
        nc.Trace.read(saved(text))


def test_other_units_and_the_size_limit(saved, monkeypatch):
    with pytest.warns(UserWarning, match="is in s and V"):
        nc.Trace.read(saved("time (s),voltage (V)\n0,-0.065\n0.001,-0.064"))
    monkeypatch.setattr("neurocontrol.io.tables.text_table.MAX_BYTES", 10)
    with pytest.raises(ValueError, match="larger than the limit"):
        nc.Trace.read(saved("0 1\n1 2\n2 3\n"))


MATRIX = np.array([[0, 2, 0, 0], [0, 0, 0.5, 0], [1, 0, 0, 0], [0, 0, 0, 0]])


@pytest.mark.parametrize(
    ("text", "nodes"),
    [
        ("0 2 0 0\n0 0 0.5 0\n1 0 0 0\n0 0 0 0", [0, 1, 2, 3]),
        ("a,b,c,d\n0,2,0,0\n0,0,0.5,0\n1,0,0,0\n0,0,0,0", "abcd"),
        ("A title\n;b;a;c;d\na;2\nb;;;0,5\nc;;1\nd", None),
        (",0,1,2,3\n0,0,2,0,0\n1,0,0,0.5,0\n2,1,0,0,0\n3,0,0,0,0", [0, 1, 2, 3]),
        ("0 1 2\n1 2 0.5\n2 0 1\n3 0 0", [0, 1, 2, 3]),
        (",A,B,C,D\na,0,2\nb,0,0,0.5\nc,1\nd,0", "abcd"),
        ("w,to,from\n2,b,a\n0.5,c,b\n1,a,c\n0,a,d", "abcd"),
        ("# pre post weight\na b 2\nb c 0.5\nc a 1\nd a 0", "abcd"),
    ],
)
def test_matrices_and_edge_lists(saved, text, nodes):
    graph = nc.read_graph(saved(text), delimiter=None if nodes else ";")
    assert list(graph) == list(nodes or "abcd")
    assert np.array_equal(nx.to_numpy_array(graph), MATRIX)


def test_junctions_listed_both_ways_are_not_doubled(saved):
    ring = "".join(f"{i},{(i + 1) % 30},1\n{(i + 1) % 30},{i},1\n" for i in range(30))
    path = saved(f"source,target,weight\n{ring}0,0,1\n0,5,2\n5,0,4\n0,9,1")
    with pytest.warns(UserWarning, match="1 edges are self-loops.*for 3 of them"):
        assert nc.read_graph(path)[0][5]["weight"] == 2
    with pytest.warns(UserWarning, match="each pair counts once"):
        graph = nc.read_graph(path, directed=False)
    assert [graph[0][node]["weight"] for node in (1, 5, 9)] == [1, 3, 1]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("0 1 1\n1 0 1\n1 1 0", {}, "line 1: .*layout"),
        ("0 1 1 0 0\n1 0 1 0 0", {}, "a matrix of 2 rows"),
        ("source,target,weight\na,b,1\nb,c", {}, "line 3: the weight is missing"),
        ("source,target,weight\na,b,heavy", {}, "line 2: 'heavy' is not a number"),
        ("source,target,type\na,b,chemical", {"type": "chemcal"}, "Did you mean 'chemical'"),
        (",a,b\na,0,1\nb,1,0\nTotal,1,1", {}, "neither an edge list nor a square matrix"),
        ("source,target\n", {}, "no edges"),
    ],
)
def test_a_graph_is_never_guessed(saved, text, options, message):
    with pytest.raises(ValueError, match=message):
        nc.read_graph(saved(text), **options)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("source,target\na,b\na,b", "1 rows repeat"),
        ("source,target\na,\xe9\ne\u0301,b", "different Unicode characters"),
        ("source,target,type\na,b,x\nb,c,y", "types x, y are mixed"),
        ("source,target,length\na,b,7", "'length' is ignored"),
        ("source,target\na,b\n#1,b", "line 3 is taken for a comment"),
        ("left,right\na,b\nb,c\nc,a", "line 1 is read as an edge"),
        ("source,target\né,b".encode("cp1252"), "cp1252"),
    ],
)
def test_oddities_are_reported(saved, text, message):
    with pytest.warns(UserWarning, match=message):
        nc.read_graph(saved(text))


@given(
    st.sampled_from(
        [
            ("pre_id", "post_id"),
            ("bodyId_pre", "bodyId_post"),
            ("pre_pt_root_id", "post_pt_root_id"),
            ("Presynaptic neuron", "Postsynaptic neuron"),
            ("SOURCEID", "TARGETID"),
            ("from_node", "to_node"),
        ]
    ),
    st.permutations(range(5)),
)
def test_edge_columns_go_by_name(tmp_path_factory, ends, order):
    table = pd.DataFrame(
        [[0, 7, 8, "x", 3], [1, 8, 9, "y", 4]], columns=["id", *ends, "pre_type", "syn_count"]
    )
    path = tmp_path_factory.mktemp("edges") / "data.csv"
    table.iloc[:, order].to_csv(path, index=False)
    assert list(nc.read_graph(path).edges(data="weight")) == [(7, 8, 3), (8, 9, 4)]


@pytest.mark.parametrize(
    ("text", "edges"),
    [
        ("post_partner,pre_partner\nb,a", [("a", "b")]),
        ("post_type,pre_type,weight\nb,a,2", [("a", "b")]),
        ("id,one,other\n0,5,6", [(5, 6)]),
        ("pre_1,post_1\npre_2,post_1", [("pre_1", "post_1"), ("pre_2", "post_1")]),
        ("0,1\na,b\nb,c", [("a", "b"), ("b", "c")]),
        (",0,1\n0,a,b\n1,b,c\n2,c,a", [("a", "b"), ("b", "c"), ("c", "a")]),
        (",0.0,1.0\n0,a,b\n1,b,c\n2,c,a", [("a", "b"), ("b", "c"), ("c", "a")]),
        ("0,1\n100,101\n101,102", [(100, 101), (101, 102)]),
        ("0,1,2\n1,2,1.0\n2,3,0.5\n3,1,1.0\n4,1,2.0", [(1, 2), (2, 3), (3, 1), (4, 1)]),
        ("0,1\n1,2\n2,0", [(0, 1), (1, 2), (2, 0)]),
        (pd.DataFrame(MATRIX).to_csv(index=False), [(0, 1), (1, 2), (2, 0)]),
    ],
)
def test_what_is_a_header_of_a_graph(saved, text, edges):
    assert list(nc.read_graph(saved(text)).edges) == edges


def test_two_columns_for_one_end(saved):
    path = saved("pre_id,pre_name,post_id,post_name\n1,a,2,b")
    with pytest.raises(ValueError, match="'pre_id' and 'pre_name' could each be the source"):
        nc.read_graph(path)
    graph = nc.read_graph(path, columns={"source": "pre_name", "target": "post_name"})
    assert list(graph.edges) == [("a", "b")]


CLOCK = np.arange(200) / 4


@pytest.mark.parametrize("values", [np.sin(CLOCK) - 65, np.cos(CLOCK), np.exp(-CLOCK / 9)])
@pytest.mark.parametrize(
    "style",
    [
        {"index": False},
        {"index": True},
        {"index": False, "header": False},
        {"index": False, "header": False, "float_format": "%g"},
    ],
)
def test_a_header_of_column_numbers_is_no_sample(saved, values, style):
    trace = nc.Trace.read(saved(pd.DataFrame(np.c_[CLOCK, values]).to_csv(**style)))
    assert trace.t.tolist() == CLOCK.tolist()
    assert trace.values == pytest.approx(values, rel=1e-5)


STACKED = pd.concat(pd.DataFrame({"cell": i, "t": CLOCK, "V": np.sin(CLOCK + i)}) for i in (1, 2))
INTERLEAVED = STACKED.sort_values("t", kind="stable")


@pytest.mark.parametrize(
    ("table", "options"),
    [
        (INTERLEAVED, {}),
        (INTERLEAVED[["t", "V"]], {}),
        (INTERLEAVED.rename(columns={"cell": "which"}).assign(t=range(400)), {}),
        (STACKED, {}),
        (STACKED[["t", "V"]], {}),
        (STACKED.assign(t=range(400)), {}),
        (STACKED[["cell", "V"]].rename(columns={"cell": "Sweep"}), {"dt": 1}),
    ],
)
def test_several_cells_are_not_one_trace(saved, table, options):
    with pytest.raises(ValueError, match="keep one a file|Keep one cell"):
        nc.Trace.read(saved(table.to_csv(index=False)), **options)


@pytest.mark.parametrize(
    "table",
    [
        STACKED[:200],
        STACKED[:200].assign(id=range(200), stimulus=[0, 1] * 100),
        STACKED[:200].assign(t=CLOCK // 1),
        STACKED.rename(columns={"cell": "sweep"}).assign(t=range(400)),
        pd.DataFrame({"t": np.arange(1, 41) // 2, "V": [0, 1] * 20}),
    ],
)
def test_one_cell_with_labels_or_repeated_times(saved, table):
    assert nc.Trace.read(saved(table.to_csv(index=False))).values.tolist() == table["V"].tolist()


@pytest.mark.parametrize("lag", [0.02, 0.1, 0.2, 0.25, 0.4, 2])
@pytest.mark.parametrize("order", ["in turn", "there and back", "shuffled", "one starts late"])
def test_cells_at_the_same_times_in_any_order(saved, lag, order):
    values = np.sin(np.c_[CLOCK, CLOCK + lag])
    if order == "there and back":
        values[::2] = values[::2, ::-1]
    if order == "shuffled":
        values = np.random.default_rng(0).permuted(values, axis=1)
    table = pd.DataFrame({"t": CLOCK.repeat(2), "V": values.ravel()})
    path = saved((table.drop(1) if order == "one starts late" else table).to_csv(index=False))
    with pytest.raises((ValueError, UserWarning), match="each time comes 2 times"):
        nc.Trace.read(path)


@pytest.mark.parametrize("rounding", [np.floor, np.round])
@pytest.mark.parametrize("rows_a_time", [2, 2.5, 3, 10])
@pytest.mark.parametrize("values", [CLOCK / 3, np.sin(CLOCK).round(2), CLOCK % 7, CLOCK // 9])
def test_rounded_times_are_one_cell(saved, rounding, rows_a_time, values):
    table = pd.DataFrame({"t": rounding(np.arange(200) / rows_a_time), "V": values})
    assert nc.Trace.read(saved(table.to_csv(index=False))).values.tolist() == values.tolist()


@pytest.mark.parametrize(
    "values", [[-65, -64, -65, -66], [-65, -64] * 20, [-65, -50, 20, -70, -68], [-200, -201]]
)
def test_column_numbers_above_whole_samples(saved, values):
    table = pd.DataFrame(enumerate(values, 1))
    assert nc.Trace.read(saved(table.to_csv(index=False))).values.tolist() == values


def test_column_numbers_that_are_written_like_samples(saved):
    with pytest.warns(UserWarning, match="line 1 is read as a sample"):
        nc.Trace.read(saved("0.0,1.0\n1.0,-65.0\n2.0,-64.0"))


def test_column_numbers_above_one_column(saved):
    assert nc.Trace.read(saved("0\n-65\n-64\n-65"), dt=1).values.tolist() == [-65, -64, -65]
    assert nc.Trace.read(saved("0\n-65\n-65\n-65"), dt=1).values.tolist() == [0, -65, -65, -65]


@pytest.mark.parametrize(
    ("text", "count", "message"),
    [
        ("0,1\n1,2\n2,3\n3,4\n4,5\n5,1", 5, "taken for column numbers"),
        ("0,1,2\n1,2,3\n2,3,1\n3,4,1\n4,1,2", 4, "taken for column numbers"),
        ("0,1,2\n1,2,0.5\n2,3,0.25\n3,4,0.5\n4,5,0.1", 4, "taken for column numbers"),
        ("0,1\n1,2\n1,3\n1,4", 4, "read as an edge"),
        ("0,1,2\n0,2,0.5\n2,3,0.25\n3,0,0.5\n3,1,0.1", 5, "read as an edge"),
    ],
)
def test_a_doubtful_first_edge_is_reported(saved, text, count, message):
    with pytest.warns(UserWarning, match=f"line 1 is {message}"):
        assert nx.number_of_edges(nc.read_graph(saved(text))) == count


@pytest.mark.parametrize("header", [False, True])
@pytest.mark.parametrize("make", [nx.path_graph, nx.cycle_graph, nx.star_graph, nx.complete_graph])
def test_graphs_numbered_from_zero(saved, make, header):
    edges = list(make(6).edges)
    graph = nc.read_graph(saved(pd.DataFrame(edges).to_csv(index=False, header=header)))
    assert list(graph.edges(data="weight")) == [(*edge, 1) for edge in edges]


@pytest.mark.parametrize("width", [2, 3])
@pytest.mark.parametrize("count", [4, 5])
def test_an_index_does_not_make_edges_a_matrix(saved, width, count):
    table = pd.DataFrame([[5, 6, 2], [6, 7, 3], [7, 8, 4], [8, 5, 1], [9, 5, 2]])
    table = table.iloc[:count, :width]
    edges = nc.read_graph(saved(table.to_csv())).edges(data="weight")
    assert [list(edge[:width]) for edge in edges] == table.to_numpy().tolist()


def test_three_edges_with_an_index_are_also_a_matrix(saved):
    path = saved(pd.DataFrame([[5, 6, 2], [6, 7, 3], [7, 5, 4]]).to_csv())
    with pytest.warns(UserWarning, match='give layout="edges"'):
        nc.read_graph(path)
    assert list(nc.read_graph(path, layout="edges").edges) == [(5, 6), (6, 7), (7, 5)]


def test_the_last_edges_are_no_matrix(saved):
    graph = nc.read_graph(saved("source,target\nx,a\na,b\na,c\nb,c"))
    assert list(graph.edges) == [("x", "a"), ("a", "b"), ("a", "c"), ("b", "c")]


def test_an_index_without_a_header_is_not_guessed(saved):
    with pytest.raises(ValueError, match="could be a matrix or edges"):
        nc.read_graph(saved("0,5,6,2\n1,6,7,3\n2,7,8,4\n3,8,5,1"))
