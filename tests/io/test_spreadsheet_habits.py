"""Formulas, merged cells, sheets of notes, and rows of units and totals."""

import re
import zipfile

import openpyxl
import pytest

import neurocontrol as nc

CELL = [["Time (ms)", "Vm (mV)"], [0, -65.25], [1, -64.5], [2, 20]]
EDGES = [["source", "target", "weight"], ["A", "B", 2], ["B", "C", 3.5]]
WEIGHTS = {("A", "B"): 2, ("B", "C"): 3.5}


def write(folder, rows, merged=(), **before):
    book = openpyxl.Workbook()
    for title, cells in {**before, "data": rows}.items():
        sheet = book.create_sheet(title)
        for row in cells:
            sheet.append(row)
    for area in merged:
        sheet.merge_cells(area)
    book.save(folder / "book.xlsx")
    return folder / "book.xlsx"


def with_results(path, result, settings):
    """Store a result with each formula, and replace the book's settings for calculation."""
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, text in parts.items():
            text = re.sub(r"</f>(<v ?/>|<v></v>)", f"</f><v>{result}</v>", text)
            archive.writestr(name, re.sub("<calcPr[^>]*>", f"<calcPr {settings}/>", text))
    return path


def weights(path, **options):
    return {(a, b): w for a, b, w in nc.read_graph(path, **options).edges(data="weight")}


@pytest.mark.parametrize("settings", ['fullCalcOnLoad="1"', 'calcMode="manual" calcOnSave="0"'])
def test_a_placeholder_is_no_result(tmp_path, settings):
    rows = [*CELL, [3, "=B2+1"]]
    with pytest.warns(UserWarning, match="line 5: a formula .* placeholder"):
        nc.Trace.read(with_results(write(tmp_path, rows), 0, settings))
    assert nc.Trace.read(with_results(write(tmp_path, rows), -64.25, settings)).values[3] == -64.25


def test_a_result_may_be_0(tmp_path):
    path = with_results(write(tmp_path, [*CELL, [3, "=B2-B2"]]), 0, 'calcId="191029"')
    assert nc.Trace.read(path).values[3] == 0


def test_a_merged_weight_holds_for_each_of_its_cells(tmp_path):
    rows = [[2020], [None, "X", "Y", "Z"], ["A", 0, 2], ["B", 1], ["C", 0, 4, 0]]
    with pytest.warns(UserWarning, match="merged cells C3:D4 is read as 2"):
        found = weights(write(tmp_path, rows, ["A1:D1", "C3:D4"]))
    assert found == {(a, b): 2 for a in "AB" for b in "YZ"} | {("B", "X"): 1, ("C", "Y"): 4}


def test_merged_names_titles_and_headers(tmp_path):
    rows = [["Worm 8"], EDGES[0], [None, None, "nS"], ["A", "B", 2], [None, "C", 1]]
    path = write(tmp_path, rows, ["A1:C1", "A2:A3", "B2:B3", "A4:A5"])
    assert weights(path) == {("A", "B"): 2, ("A", "C"): 1}


def test_numbers_are_quoted_as_they_are_written(tmp_path):
    with pytest.raises(ValueError, match=r"line 5: .*\['3', '-65.25', '0.5'\]"):
        nc.Trace.read(write(tmp_path, [*CELL, [3, -65.25, 0.5], *CELL[-1:] * 4]))
    assert weights(write(tmp_path, [["pre", "post"], [1.5, 2.5]])) == {("1.5", "2.5"): 1}
    assert nc.Trace.read(write(tmp_path, CELL), decimal=",").values[0] == -65.25


def test_a_sheet_of_notes_needs_no_choice(tmp_path):
    prose, settings = [["Recorded in May."], ["See the paper."]], [["Age", 21], ["Bath", 34.5]]
    for notes in ({"Sheet2": prose}, {"Sheet2": settings}, {"Read me": [[1, "a"], [2, "b"]]}):
        assert nc.Trace.read(write(tmp_path, CELL, **notes)).values[0] == -65.25
    for notes in ({"Sheet2": prose}, {"Notes": settings}):
        assert weights(write(tmp_path, EDGES, **notes)) == WEIGHTS


def test_a_second_sheet_of_data_does_even_if_it_is_flawed(tmp_path):
    with pytest.raises(ValueError, match="Choose with sheet="):
        nc.Trace.read(write(tmp_path, CELL, other=[*CELL, [3, "lost"]]))
    with pytest.raises(ValueError, match="Choose with sheet="):
        nc.read_graph(write(tmp_path, EDGES, other=[["A", "C"]]))


def listed(folder, *lines):
    (folder / "edges.csv").write_text("\n".join(["source,target,weight", *lines]))
    return folder / "edges.csv"


@pytest.mark.parametrize("units", [",,nS", "-,-,(count)", "[id],[id],[µS]", "name,name,synapses"])
@pytest.mark.parametrize("total", ["", "Total,,5.5", ",Sum:,5.5", "TOTAL,all,5.5", ",,5.5"])
def test_rows_of_units_and_totals(tmp_path, units, total):
    assert weights(listed(tmp_path, units, "A,B,2", "B,C,3.5", total)) == WEIGHTS
    found = weights(listed(tmp_path, units, "0,1,2", "1,2,3", "2,0,0.5", total))
    assert found == {(0, 1): 2, (1, 2): 3, (2, 0): 0.5}


def test_units_beside_other_columns_and_below_a_header_that_has_them(tmp_path):
    rows = [["type", *EDGES[0]], ["category", "-", "-", "nS"], *(["gap", *e] for e in EDGES[1:])]
    assert weights(write(tmp_path, rows)) == WEIGHTS
    rows = [["Time (s)", "Vm (V)"], ["s", "-"], [0, -0.5], [1, 0.25]]
    assert list(nc.Trace.read(write(tmp_path, rows)).values) == [-500, 250]


def test_a_total_that_is_not_the_sum_is_reported(tmp_path):
    with pytest.warns(UserWarning, match="line 4 is taken for a total"):
        assert weights(listed(tmp_path, "A,B,2", "B,C,3.5", "Mean,,2.75")) == WEIGHTS


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["X,Y,n/a", "A,B,2"], "line 2: 'n/a' is not a number"),
        (["7,8,n/a", "1,2,2"], "line 2: 'n/a' is not a number"),
        (["A,B,2", ",,3"], "line 3: the source is missing"),
        (["A,SUM,2", "SUM,,2"], "line 3: the target is missing"),
    ],
)
def test_a_flawed_edge_is_neither(tmp_path, lines, message):
    with pytest.raises(ValueError, match=message):
        nc.read_graph(listed(tmp_path, *lines))


def test_totals_around_a_matrix_are_reported(tmp_path):
    rows = [[None, "A", "B", "Total"], ["A", 0, 2, 2], ["B", 1, 0, 1], ["Total", 1, 2, 3]]
    with pytest.warns(UserWarning, match="'Total' is read as a node"):
        nc.read_graph(write(tmp_path, rows))
