"""What a file states is read, or gets a word."""

import networkx as nx
import pytest

import neurocontrol as nc

SAMPLES = "\n0,-0.065\n0.001,-0.064\n"


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "data").write_text(text)
        return tmp_path / "data"

    return save


def graphml(**attributes):
    return "\n".join(nx.generate_graphml(nx.DiGraph([("A", "B", attributes)])))


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("pre,post,weight,delay,sign\nA,B,1,,-\nB,C,2,7,+", {}, "'delay', 'sign' are ignored"),
        (graphml(weight=2.0, delay=3.0), {}, "'delay' is ignored"),
        ("A B {'weight': 2, 'sign': -1}", {}, "'sign' is ignored"),
        (graphml(), {"layout": "matrix"}, "layout= has no effect"),
        (graphml(), {"delimiter": ";", "decimal": ","}, "delimiter= has no .* decimal= has no"),
        ("pre,post\nA,B\nNA,B", {}, "'NA' on line 3 is read as a node"),
        ("0,1,0,A\n0,0,2,B\n3,0,0,C", {}, "put its labels first"),
    ],
)
def test_what_a_graph_does_not_get_is_reported(saved, text, options, message):
    with pytest.warns(UserWarning, match=message):
        nc.read_graph(saved(text), **options)


def test_identifiers_and_remarks_are_no_data(saved):
    graph = nc.read_graph(saved("id,pre,post,weight,synapse_id,remark\n0,A,B,2,17,faint"))
    assert list(graph.edges(data="weight")) == [("A", "B", 2)]


@pytest.mark.parametrize("mark", ["n/a", "N/A", "-", "?"])
def test_a_placeholder_is_no_neuron(saved, mark):
    with pytest.raises(ValueError, match="line 3: the target is missing"):
        nc.read_graph(saved(f"pre,post,weight\nA,B,1\nC,{mark},2\nB,C,5"))


def test_a_missing_first_weight_is_named(saved):
    with pytest.raises(ValueError, match="line 2: 'n/a' is not a number"):
        nc.read_graph(saved("source,target,weight\nA,B,n/a\nB,C,2\nC,A,3\nA,D,4"))


@pytest.mark.parametrize("corner", ["", ",", ",cell"])
def test_labels_in_the_last_column(saved, corner):
    graph = nc.read_graph(saved(f"A,B,C{corner}\n0,1,0,A\n3,0,0,C\n0,0,2,B"))
    assert set(graph.edges(data="weight")) == {("A", "B", 1), ("B", "C", 2), ("C", "A", 3)}


@pytest.mark.parametrize(
    "head",
    [
        "TimeSec,VmVolts",
        "time_seconds,voltage in volts",
        "# time: s\n# voltage: V\nt,v",
        "Time unit = sec\nVm (V)\nt,v",
    ],
)
def test_stated_units_are_read(saved, head):
    with pytest.warns(UserWarning, match="is in [Ss].* and [Vv].*Nothing is converted"):
        nc.Trace.read(saved(head + SAMPLES))
    trace = nc.Trace.read(saved(head + SAMPLES), units=("ms", "mV"))
    assert [*trace.t, *trace.values] == pytest.approx([0, 1, -65, -64])


def test_other_mentions_of_units(saved):
    with pytest.warns(UserWarning, match="mentions the unit"):
        nc.Trace.read(saved("# units: s, V\nt,v" + SAMPLES))
    for head in ("# a step of 2 s\n# columns: t, v\nt,v", "TimeMs,mV", "# time: ms\nt,V"):
        nc.Trace.read(saved(head + SAMPLES))


def test_a_sample_that_marks_a_gap(saved):
    with pytest.warns(UserWarning, match="sample 1 is -9999"):
        nc.Trace.read(saved("t,v\n0,-65\n1,-9999\n2,-60"))
    nc.Trace.read(saved("t,v\n0,0\n1,998\n2,999"))
