import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import problems
from problems import InputError, Knapsack

CLEAN = "name,profit,kg,litres\ncafé,10.5,4,0.1\ntent,1200,3,0.2\nrope,7,2.5,0\ncapacity,,7,0.3\n"
EXPECTED = Knapsack([10.5, 1200, 7], [[4, 3, 2.5], [0.1, 0.2, 0]], [7, 0.3])
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace(",", "\t").encode("utf-16"),
        CLEAN.replace("\n", "\r\n").encode("cp1252"),
        GERMAN,
        GERMAN.replace("1200", "1.200,00 €"),
        "sep=;\n" + GERMAN,
        "Details,Values,,\n" + CLEAN,
        "Packing list, spring\n\n" + CLEAN.replace("\n", ",,\n,,,\n"),
        CLEAN.replace("name,profit", " Item , VALUE (EUR) ").replace("capacity", "Capacity"),
        CLEAN.replace("1200", '"1,200"'),
        CLEAN.replace("capacity", "Total,1217.5,9.5,0.3\ncapacity"),
        "\n".join(f"{k or ''},{row}" for k, row in enumerate(CLEAN.splitlines())),
    ],
)
def test_a_table_reads_alike_however_it_was_saved(write, content):
    problem = problems.load(write("items.csv", content))
    assert problem.digest == EXPECTED.digest
    assert (problem.item_names, problem.constraint_names) == (
        ("café", "tent", "rope"),
        ("kg", "litres"),
    )


def test_a_workbook_reads_alike(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["notes"])
    sheet = book.create_sheet("Items")
    for row in [
        ["Trip"],
        [],
        ["Name", "Profit", "kg", "l"],
        ["a", 10.5, 4, 0.1],
        ["b", 1200, "3", 0.2],
    ]:
        sheet.append(row)
    sheet.append(["c", 7, "2,5", 0])
    sheet.append(["capacity", None, 7, 0.1 + 0.2])
    book.save(path := tmp_path / "items.xlsx")
    assert problems.load(path).digest == EXPECTED.digest
    book.copy_worksheet(sheet)
    book.save(path)
    with pytest.raises(InputError, match="name the sheet"):
        problems.load(path)
    assert problems.load(path, sheet="items").digest == EXPECTED.digest


@pytest.mark.parametrize("capacities", [[7, 0.3], {"Litres": 0.3, "kg": 7}])
def test_capacities_can_come_from_an_option(write, capacities):
    path = write("items.csv", CLEAN.partition("capacity")[0])
    assert problems.load(path, capacities=capacities).digest == EXPECTED.digest


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("2.5", "-2.5"), "line 4, column 'kg'.*negative"),
        (CLEAN.replace("2.5", ""), "line 4, column 'kg'.*found nothing"),
        (CLEAN.replace("2.5", "2,5"), "line 4: more cells"),
        (CLEAN.replace(",0.3", ","), "line 5, column 'litres'"),
        (CLEAN.partition("capacity")[0], "no capacity for 'kg'"),
        (CLEAN.replace("profit", "gain"), "'profit' or 'value'"),
        (CLEAN.replace("kg", "value"), "could be the profit"),
        (CLEAN.replace("rope", "total"), "row of totals"),
        ("name;profit;kg\na;1.200;3\ncapacity;;5", "line 2: '1.200' could be a decimal"),
        (b"PK\x03\x04 broken", "cannot read this as an xlsx"),
    ],
)
def test_a_bad_or_ambiguous_table_is_refused_with_the_cause(write, content, message):
    with pytest.raises(InputError, match=f"items.csv: .*{message}"):
        problems.load(write("items.csv", content))


def test_options_settle_what_is_ambiguous(write):
    path = write("items.csv", "name;profit;kg\nчай;1.200;3\ncapacity;;5", "cp1251")
    problem = problems.load(path, decimal=",", encoding="cp1251")
    assert (problem.item_names, problem.profits[0]) == (("чай",), 1200)


@given(
    st.lists(st.tuples(*[st.integers(0, 10**7)] * 2), min_size=1, max_size=6),
    st.sampled_from([",.", ";,", "\t,", "\t.", ";."]),
)
def test_any_table_survives_any_dialect(tmp_path_factory, cents, dialect):
    rows = [f"item {k}|{p / 100:.2f}|{w / 100:.2f}" for k, (p, w) in enumerate(cents)]
    text = "\n".join(["name|value|weight", *rows, "capacity||9"])
    path = tmp_path_factory.getbasetemp() / "dialect.csv"
    path.write_text(text.replace(".", dialect[1]).replace("|", dialect[0]))
    problem = problems.load(path)
    assert list(zip(problem.profits, problem.weights[0], strict=True)) == [
        (p / 100, w / 100) for p, w in cents
    ]


def test_weights_that_happen_to_count_the_rows_stay_weights(write):
    path = write("k.csv", "value,weight\n3,1\n9,2\n4,3\n8,4\n")
    assert problems.load(path, capacities=5).weights.tolist() == [[1, 2, 3, 4]]


def test_tabs_and_spaces_may_both_part_columns(write):
    path = write("k.txt", "value\tweight\n5\t9\n7   2\n1\t4\n")
    assert problems.load(path, capacities=8).profits.tolist() == [5, 7, 1]


def test_a_row_may_end_before_its_last_columns(write):
    path = write("k.csv", "value,weight,name\n3,2,tent\n9,4\n4,7,rope\n")
    assert problems.load(path, capacities=5).profits.tolist() == [3, 9, 4]


def test_an_error_counts_the_lines_inside_a_quoted_name(write):
    path = write("k.csv", 'name,value,weight\n"a\nlong\nname",3,2\nrope,4,7\ntent,9,-\n')
    with pytest.raises(InputError, match="line 6"):
        problems.load(path, capacities=5)


def test_an_error_names_its_line_though_a_cell_before_it_holds_a_line_break(write):
    path = write("a.csv", 'name,value,weight\n"two\nlines",3,4\nbad,x1,2\nc,1,1\ncapacity,,5\n')
    with pytest.raises(InputError, match="line 4"):
        problems.load(path)
