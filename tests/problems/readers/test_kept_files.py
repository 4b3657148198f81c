"""Files as people keep them: each is the problem that was meant, or is refused with the cure."""

import re
import zipfile
from collections import defaultdict
from contextlib import suppress

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import problems
from problems import InputError, Knapsack
from problems.readers import cells, workbook

MEANT = Knapsack([10, 40, 30, 12], [3, 5, 4, 6], 10)
ITEMS = "name,value,kg\na,10,3\nb,40,5\nc,30,4\nd,12,6\n"
SWAPPED = "3 10\n5 40\n4 30\n6 12\n"
TEN = {"capacities": 10}


def with_column(heading, *texts, first=False):
    pairs = zip(ITEMS.splitlines(), [heading, *texts], strict=True)
    return "".join(f"{cell},{row}\n" if first else f"{row},{cell}\n" for row, cell in pairs)


@pytest.mark.parametrize(
    ("text", "options", "said"),
    [
        ("4 10\n# weight value\n" + SWAPPED, {}, "profit in column 2 .* by line 2"),
        ("// n, capacity, then lines of w_i p_i\n4 10\n" + SWAPPED, {}, "column 2"),
        ("4 10\nGewicht Wert\n" + SWAPPED, {}, "column 2"),
        ("4 10\n# cost value\n" + SWAPPED, {}, "column 2"),
        ("4 10\n" + SWAPPED, {"profit": 2}, "as asked"),
        ("4 10\n# masa ganancia\n" + SWAPPED, {"profit": "ganancia"}, "column 2"),
        ("4\n10 3\n40 5\n30 4\n12 6\n10\n", {"profit": 1}, "capacity-last"),
        ("4 1\n10 40 30 12\n3 5 4 6\n10\n", {}, "glover-kochenberger"),
        ("10 4\n10 3\n40 5\n30 4\n12 6\n", {"profit": 1}, "capacity-first"),
        (ITEMS.replace("name", "film").replace("b,", "1917,"), TEN, "names in 'film'"),
        (with_column("kg", 1, 2, 4, 8), TEN | {"ignore": 4}, "'kg', as asked"),
        (ITEMS.replace("kg", "risk index") + "Budget,,10\n", {}, "risk index <= 10"),
        (ITEMS + "Limit,,10\nFrom our survey\n", {}, r"line 7 \(it has no number"),
        ("Year,2024\n" + ITEMS, TEN, "line 1, above the header"),
        (ITEMS.replace("value", "Profit (%)"), TEN, "percentages"),
        (ITEMS.replace("d,", "Total Recall,"), TEN, "4 items"),
        ("1 4\n10 40 30 12\n10\n3 5 4 6\n", {}, "sac94"),
        (ITEMS.replace("value", "NPV"), TEN | {"profit": "npv"}, "profit in 'NPV'"),
        (ITEMS.replace("value", "NPV"), TEN | {"profit": 2}, "kg <= 10"),
        (SWAPPED.replace(" ", ","), TEN | {"profit": 2}, "column 1 <= 10"),
        (ITEMS.replace(",", "  "), TEN, "spaces"),
        (ITEMS + "Budget,,10\n", {}, "4 items, 1 constraint"),
        (ITEMS + "Weight limit,-,10 \n", {}, "kg <= 10"),
        (ITEMS + "Pojemność,,10\n", {}, "kg <= 10"),
        (with_column("capacity", 10, "", "", ""), {}, "kg <= 10"),
        (with_column("max_kg", 10, 10, 10, 10), {}, "kg <= 10"),
        (with_column("item_id", 7, 3, 9, 4, first=True), TEN, "'item_id' .ids"),
        (with_column("Lp", 1, 2, 3, 4, first=True), TEN, "'Lp' .it counts the rows"),
        (with_column("year", 2020, 1, 2, 3), TEN | {"ignore": "year"}, "'year', as asked"),
        (ITEMS.replace("kg\n", "kg\n,EUR,kg\n"), TEN, "line 2, a row of units"),
        ("value,mass\n10,3 kg\n40,5kg\n30,4 KG\n12,6 kg\n", TEN, r"mass \(kg\) <= 10"),
        (ITEMS + ",92,18\n", TEN, r"line 6 \(total"),
        (
            ITEMS + "Average,23,4.5\nMax,40,6\n",
            TEN,
            r"line 6 \(average\); left out line 7 \(maximum",
        ),
        (ITEMS + "Razem,92,18\n", TEN | {"totals": "skip"}, "line 6"),
        (ITEMS.replace("kg\n", "kg\nTotal,92,18\n"), TEN, "line 2"),
        (
            ITEMS.replace("c,", "Subtotal A,50,8\nc,") + "B total,42,10\nTotal,92,18\n",
            TEN,
            "line 8",
        ),
    ],
)
def test_what_was_meant_is_read_and_shown(write, text, options, said):
    problem = problems.load(write("k.txt", text), **options)
    assert problem.digest == MEANT.digest
    assert re.search(said, problem.reading)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("4 10\n# weights and values from 1 to 50\n" + SWAPPED, {}, "line 2: .*--profit"),
        ("4 10\n" + SWAPPED, {}, "earn 3 and weigh 10 .*--profit 1.*earn 10 and weigh 3"),
        ("# weight limit\n4 10\n" + SWAPPED, {}, "nothing tells profits from weights"),
        ("4 10\nmasa ganancia\n" + SWAPPED, {}, "line 2: .*--profit"),
        ("4\n10 3\n40 5\n30 4\n12 6\n10\n", {"format": "pisinger"}, "do fit capacity-last"),
        ("10 4\n10 3\n40 5\n30 4\n12 6\n", TEN | {"profit": 1}, "own capacities.*--format csv"),
        ("4 10\n10 40 30 12\n3 5 4 6\n", {"format": "pisinger"}, "line 2"),
        ("\n\n1 2 3 4 5\n", {}, "line 3"),
        (SWAPPED.replace(" ", ",") + "9,9\n9,8\n", TEN, "--profit"),
        ("what,a,b\nvalue,10,40\nkg,3,5\n", TEN, "line 2: .*transposed"),
        (
            "set,item,value,kg\nx,a,1,2\nx,b,3,4\ny,a,5,7\ny,b,7,9\n",
            TEN,
            "line 4: .*several problems",
        ),
        ("song,value,time\na,1,3:10\nb,4,2:50\n", TEN, "'time' holds text"),
        (ITEMS + "At least,,10\n", {}, "Line 6 is not labelled"),
        (ITEMS + "Chosen,52,11\n", TEN, "line 6: .*--totals"),
        ("2 2\n5 6\n4 4\n3 3\n4 4\n", {}, "both as sac94 and as glover"),
        (ITEMS + "Razem,92,18\n", TEN, "line 6: .*total.*--totals"),
        (ITEMS + "Schnitt,23,4.5\n", TEN, "line 6: .*average.*--totals"),
        (ITEMS + ",95,18\n", TEN, "line 6: .*totals"),
        (ITEMS.replace("c,", "Teil,50,8\nc,"), TEN, "line 4: .*--totals"),
        ("value,mass\n10,3 kg\n40,500 g\n", TEN, "line 3, column 'mass'.*another unit"),
        ("value,mass\n10,3 kg\n40,5\n", TEN, "another unit"),
        ("n,value,mass\na,10,3 kg\nb,4,5 kg\ncapacity,,900 g", {}, "another unit"),
        (with_column("mass", *["3 kg"] * 4), TEN, "kg, mass; --ignore"),
        (with_column("Qty", 2, 1, 1, 3), TEN, "each row is one item"),
        ("n;value;kg\na;1,200;3\nb;900;4\n", TEN, "line 2: .*--decimal"),
        ("n;value;kg\na;$1,200;3,5\nb;$900;4\n", TEN, "line 2: .*--decimal"),
        ('{"values": [1, 2], "weights": [3, 4]}', {}, "a JSON file.*csv, xlsx"),
        ("NAME k\nROWS\n N obj\n L c\nCOLUMNS\n x obj 1 c 2\n", {}, "an MPS file"),
        ("Maximize\n obj: 3 x + 2 y\nSubject To\n c: x + y <= 1\nEnd\n", {}, "an LP file"),
        ("n = 2;\nprofit = [1, 2];\nweight = [3, 4];\n", {}, "a MiniZinc file"),
    ],
)
def test_what_is_in_doubt_is_refused_with_the_cure(write, text, options, message):
    with pytest.raises(InputError, match=message):
        problems.load(write("k.txt", text), **options)


def test_money_has_no_thousandths_and_a_look_alike_can_be_kept(write):
    path = write("k.csv", "n;value;kg\na;$1,200;3\nb;$900;4\nc;$2,100;7\n")
    assert problems.load(path, totals="keep", **TEN).profits.tolist() == [1200, 900, 2100]


def test_a_hint_names_only_a_layout_that_fits(write):
    with pytest.raises(InputError) as caught:
        problems.load(write("k.txt", "1 4\n10 40 30\n10\n3 5 4 6\n70\n"))
    assert "--format" not in str(caught.value)


def test_pisingers_own_files(write):
    one = "knapPI_{}\nn 2\nc 5\nz 7\ntime 0.00\n1,7,4,1\n2,3,2,0\n-----\n\n"
    found = problems.load_all(write("set.csv", one.format(1) + one.format(2)))
    assert [(p.name, p.optimum, p.weights.tolist()) for p in found] == [
        (f"knapPI_{k}", 7, [[4, 2]]) for k in (1, 2)
    ]
    with pytest.raises(InputError, match="no solution worth z"):
        problems.load(write("one.csv", one.replace("z 7", "z 8")))


def test_jookens_set_is_named_by_its_folders(tmp_path, write):
    for name in "ab":
        (tmp_path / name).mkdir()
        write(f"{name}/test.in", "2\n0 7 4\n1 3 2\n5\n")
    records = write("optima.csv", "name,optimum\nb,-1\na,7\n")
    found = problems.load_all(tmp_path / "*" / "test.in", best_known=records)
    assert [(p.name, p.best_known) for p in found] == [("a", 7), ("b", None)]


@pytest.mark.parametrize(
    ("records", "message"),
    [
        ("1.4-00 60\n1.4-01 70\n", "no line names it"),
        ("k 7.3333333333e+01\n", "no solution is worth"),
        ("k 80\n", "no solution is worth 80"),
        ("k 60\nk 70\n", "both with 60 and with 70"),
    ],
)
def test_a_record_needs_a_sure_match_and_must_be_possible(write, records, message):
    path = write("k.txt", "4 1 0\n10 40 30 12\n3 5 4 6\n10\n")
    with pytest.raises(InputError, match=message):
        problems.load(path, best_known=write("records.txt", records))


def test_a_long_table_is_refused_on_reaching_the_limit(write, monkeypatch):
    monkeypatch.setattr(cells, "MAX_ITEMS", 10)
    with pytest.raises(InputError, match="line 1012: too many rows"):
        problems.load(write("k.csv", "value,kg\n" + "1,2\n" * 200_000 + '"'), **TEN)


def test_a_stray_cell_far_from_the_table_is_refused_before_the_sheet_is_read(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["value", "kg"])
    book.active["XFD900000"] = 1
    book.save(tmp_path / "k.xlsx")
    with pytest.raises(InputError, match="row 900,000 and column 16,384"):
        problems.load(tmp_path / "k.xlsx")


def test_an_ods_workbook_reads_alike(tmp_path):
    def cell(text):
        kind = f'"float" office:value="{text}"' if text.isdigit() else '"string"'
        return (
            f"<table:table-cell office:value-type={kind}><text:p>{text}</text:p></table:table-cell>"
        )

    rows = ("".join(map(cell, line.split(","))) for line in ITEMS.splitlines())
    body = "".join(f"<table:table-row>{row}</table:table-row>" for row in rows)
    with zipfile.ZipFile(tmp_path / "k.ods", "w") as book:
        book.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        book.writestr("META-INF/manifest.xml", "<manifest/>")
        book.writestr("content.xml", f'<a><table:table table:name="s">{body}</table:table></a>')
    assert problems.load(tmp_path / "k.ods", **TEN).digest == MEANT.digest


@given(
    st.lists(st.tuples(st.integers(1, 3000), st.integers(1, 9)), min_size=2, max_size=8),
    st.sampled_from([",", ";", "\t"]),
    st.sampled_from(["{}", "${:,}", "{:,}", "{} EUR"]),
    st.sampled_from([None, "", "Total", "Toplam"]),
)
def test_a_written_table_is_read_back_equal_or_refused(
    tmp_path_factory, items, separator, money, foot
):
    rows = [(f"i{k}", p, w) for k, (p, w) in enumerate(items)]
    rows += [(foot, *np.sum(items, axis=0).tolist())] * (foot is not None)
    lines = [
        ("name", "value", "mass"),
        *((n, f'"{money.format(p)}"', f"{w} kg") for n, p, w in rows),
    ]
    path = tmp_path_factory.getbasetemp() / "written.csv"
    path.write_text("\n".join(map(separator.join, lines)))
    try:
        problem = problems.load(path, **TEN)
    except InputError as error:
        assert "--totals" in str(error) or "--decimal" in str(error)
    else:
        assert list(zip(problem.profits, problem.weights[0], strict=True)) == items


def test_what_a_workbook_hides_or_has_not_computed_is_never_passed_over(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "k.xlsx"
    book.create_sheet("old", 0).sheet_state = "hidden"
    sheet = book["Sheet"]
    for row in [("name", "value", "kg", "l"), ("a", 10, 3, "=C2"), ("b", 41, 5, "=C3")]:
        sheet.append(row)
    sheet.row_dimensions[3].hidden = True
    book.save(path)
    with pytest.raises(InputError, match=r"hidden rows.*--hidden keep"):
        problems.load(path, **TEN)
    with pytest.raises(InputError, match=r"formulas in 'l' have no stored values.*--ignore"):
        problems.load(path, hidden="keep", **TEN)
    problem = problems.load(path, ignore="l", hidden="keep", **TEN)
    assert problem.size == 2 and "the hidden sheet 'old'" in problem.reading


WORDS = st.sampled_from(
    [
        "total",
        "sum",
        "subtotal",
        "selected",
        "minimum",
        "required",
        "used",
        "max",
        "average",
        "mean",
        "limit",
        "target",
        "left",
        "index",
        "id",
        "code",
        "copies",
        "per item",
        "lower",
        "remaining",
        "at least",
        "score",
    ]
)
PHRASES = st.lists(WORDS, min_size=1, max_size=2).map(" ".join)


@pytest.mark.slow
@settings(max_examples=600)
@given(st.lists(st.tuples(*[st.integers(2, 99)] * 2), min_size=3, max_size=7), PHRASES, st.data())
def test_a_table_with_one_distraction_is_read_equal_or_refused(
    tmp_path_factory, items, phrase, data
):
    """A row or a column that is no item or constraint, a constraint in disguise, or a unit."""
    profits, weights = np.transpose(items)
    meant, capacity = [[weights], [weights.sum() - 1]], weights.sum() - 1
    head, foot = ["name", "value", "mass"], ["Capacity", "", capacity]
    rows = [[f"i{k}", *item] for k, item in enumerate(items)]
    kind = data.draw(st.sampled_from(["sum", "bound", "column", "constraint", "unit"]))
    if kind == "sum":
        chosen = data.draw(st.sets(st.sampled_from(range(len(items))), min_size=2))
        rows.append([f"Total {phrase}", *np.sum([items[k] for k in chosen], axis=0)])
    elif kind == "bound":
        rows.append([phrase, "", data.draw(st.integers(1, 500))])
    elif kind == "unit":
        scale, unit, other = data.draw(
            st.sampled_from([(1000, "g", "kg"), (0.001, "k", ""), (1000, "", "k")])
        )
        if data.draw(st.booleans()):
            rows = [[name, profit, f"{weight}{unit}"] for name, profit, weight in rows]
            foot[2] = f"{capacity / scale}{other}"
        else:
            head[2], foot[0], foot[2] = (
                f"mass ({unit or 'l'})",
                f"Capacity ({other or 'm'})",
                capacity / scale,
            )
    else:
        extra = data.draw(st.lists(st.integers(1, 3), min_size=len(rows), max_size=len(rows)))
        rows = [[*row, value] for row, value in zip(rows, extra, strict=True)]
        head, foot = [*head, phrase], [*foot, 5 if kind == "constraint" else ""]
        if kind == "constraint":
            meant = [[weights, extra], [capacity, 5]]
    path = tmp_path_factory.getbasetemp() / "distracted.csv"
    path.write_text("\n".join(",".join(map(str, row)) for row in [head, *rows, foot]))
    with suppress(InputError):
        assert problems.load(path).digest == Knapsack(profits, *meant).digest


@pytest.mark.parametrize(
    ("text", "options", "said"),
    [
        (ITEMS + ",,10\n", {}, "kg <= 10"),
        (ITEMS.replace("kg\n", "kg\n,,10\n"), {}, "kg <= 10"),
        (ITEMS + "Capacity (kg),,10\n", {}, "kg <= 10"),
        (with_column("colour", *"wxyz"), TEN, "'colour' .text"),
        (with_column("sku", *"wxyz"), TEN, "'sku' .ids"),
        (with_column("note", "", "", "", ""), TEN, "'note' .it is empty"),
        ("id,value,kg\n7,10,3\n3,40,5\n9,30,4\n4,12,6\n", TEN, "names in 'id'"),
        (ITEMS + "Median,21,4.5\n", TEN, r"line 6 \(median"),
        (ITEMS + "Total of some,50,8\n", TEN | {"totals": "skip"}, r"line 6 \(total"),
        (ITEMS + "e,23,4.5\n", TEN | {"totals": "skip"}, r"line 6 \(average"),
    ],
)
def test_rows_and_columns_that_are_no_items_are_named(write, text, options, said):
    problem = problems.load(write("k.csv", text), **options)
    assert problem.digest == MEANT.digest and re.search(said, problem.reading)


@pytest.mark.parametrize(
    ("column", "is_surprise"),
    [
        (("sku", *"wxyz"), False),
        (("colour", *"wxyz"), True),
        (("id", 7, 3, 9, 4), False),
        (("id", 7, 3, 9, 7), True),
    ],
)
def test_only_a_column_that_might_have_mattered_draws_a_warning(write, caplog, column, is_surprise):
    problems.load(write("k.csv", with_column(*column)), **TEN)
    assert bool(caplog.text) == is_surprise


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (ITEMS + ",,18\n", {}, "no capacity for 'kg'"),
        (ITEMS.replace("c,", ",,10\nc,"), {}, "no capacity for 'kg'"),
        (ITEMS.replace("kg", "weight (kg)") + "capacity,,10 lb\n", {}, "in another unit"),
        (ITEMS.replace("kg", "weight") + "capacity,,9000 gr\n", {}, "in another unit"),
        ("value,mass,volume,limit\n1,2,3,9\n4,5,6,9\n", {}, "which weight does 'limit' limit"),
        ("id,value,kg\n1,10,3\n1,40,5\n2,30,4\n2,12,6\n", TEN, "line 4: 'id' seems to start"),
    ],
)
def test_a_doubt_names_its_place(write, text, options, message):
    with pytest.raises(InputError, match=message):
        problems.load(write("k.csv", text), **options)


def test_a_long_reading_counts_what_it_does_not_show(write):
    heading = ",".join(
        ["value", *(f"size{k}" for k in range(8)), *(f"note{k}" for k in "abcdefghij")]
    )
    path = write("k.csv", f"{heading}\n" + "5" + ",2" * 8 + ",x" * 10)
    reading = problems.load(path, capacities=[3] * 8).reading
    assert "1 item, 8 constraints" in reading and "size5 <= 3 and 2 more" in reading
    assert reading.endswith("; and 1 more")


@pytest.mark.parametrize(
    ("name", "text", "options"),
    [
        ("a.kp", "", {}),
        ("knapPI_1_2_1000_1", "", {}),
        ("a.txt", "", {"format": "pisinger"}),
        ("a.txt", "1 0", {}),
    ],
)
def test_what_settles_the_order_of_two_bare_columns(write, name, text, options):
    problem = problems.load(write(name, "2 4\n9 4\n5 6\n" + text), **options)
    assert problem.profits.tolist() == [9, 5]


def test_a_workbook_says_which_sheets_it_read_and_left_out(tmp_path, caplog):
    book = openpyxl.Workbook()
    book.active.title = "Items"
    for sheet in (book.active, book.create_sheet("Old")):
        for row in ITEMS.splitlines():
            sheet.append(row.split(","))
    sheet.sheet_state = "hidden"
    book.save(path := tmp_path / "k.xlsx")
    readings = [problems.load(path, sheet=name, **TEN).reading for name in ("items", "OLD")]
    assert readings[0].endswith("\nleft out the hidden sheet 'Old'")
    assert readings[1].endswith("\nleft out the sheet 'Items'")


@pytest.mark.parametrize(
    ("repeats", "row", "extent", "note"),
    [
        (5, "", (6, 3), None),
        (1, 'table:visibility="collapse"', (2, 3), "hidden rows"),
        (1, "><table:table-cell table:formula='=1'/><table:x/", (2, 4), "formula"),
    ],
)
def test_an_ods_sheet_is_measured_before_it_is_parsed(tmp_path, repeats, row, extent, note):
    cell = '<table:table-cell office:value-type="float" table:number-columns-repeated="3"/>'
    empty = f'<table:table-row table:number-rows-repeated="{repeats}"/>'
    rows = f"{empty}<table:table-row {row}>{cell}<table:table-cell/></table:table-row>"
    with zipfile.ZipFile(tmp_path / "k.ods", "w") as book:
        book.writestr("content.xml", f'<table:table table:name="s">{rows}</table:table>')
        assert list(workbook._ods_extents(book, found := defaultdict(set))) == [extent]
    assert [note in each for each in found["s"]] == [True] * bool(note)


def test_a_best_known_value_must_be_within_the_bound_and_a_bare_one_is_for_one_problem(
    write, tmp_path, caplog
):
    for name in "ab":
        write(f"{name}.csv", "name,value,kg\nx,0.5,2\ny,0.2,2\ncapacity,,3\n")
    bags, listed = tmp_path / "?.csv", write("best.txt", "a 0.6\nb 0.7\n")
    assert [bag.best_known for bag in problems.load_all(bags, best_known=listed)] == [0.6, None]
    assert caplog.text.rstrip().endswith("b: no solution is worth 0.7; the LP's bound is 0.6")
    assert problems.load(tmp_path / "a.csv", best_known=write("best.txt", "0.5")).best_known == 0.5
    with pytest.raises(InputError, match="no line names it"):
        problems.load_all(bags, best_known=listed)
