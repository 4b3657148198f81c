import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import problems
from problems import InputError, Knapsack


def line(values):
    return " ".join(f"{value:.15g}" for value in np.ravel(values))


def or_library_single(p, optimum=0):
    head = [p.size, len(p.capacities), optimum]
    return "\n".join(map(line, [head, p.profits, *p.weights, p.capacities])) + "\n"


def sac94(p, optimum=0):
    head = [len(p.capacities), p.size]
    return "\n".join(map(line, [head, p.profits, p.capacities, *p.weights, optimum])) + "\n"


def pisinger(p, head="{} {}"):
    items = map(line, zip(p.profits, p.weights[0], strict=True))
    return "\n".join([head.format(p.size, line(p.capacities)), *items]) + "\n"


def jooken(p):
    items = map(line, zip(range(p.size), p.profits, p.weights[0], strict=True))
    return "\n".join([str(p.size), *items, line(p.capacities)]) + "\n"


WRITERS = {
    "or-library-single": (or_library_single, 3),
    "or-library": (lambda p: "1\n" + or_library_single(p), 3),
    "sac94": (sac94, 3),
    "pisinger": (pisinger, 1),
    "kplib": (lambda p: pisinger(p, "\n{}\n{}\n"), 1),
    "jooken": (jooken, 1),
    "capacity-last": (lambda p: pisinger(p, "{}") + line(p.capacities), 1),
    "weight first": (
        lambda p: pisinger(Knapsack(p.weights[0], p.profits, p.capacities), "{} {}\n#w p"),
        1,
    ),
    "sac94, no optimum": (lambda p: sac94(p, []), 2),
    "glover-kochenberger": (lambda p: or_library_single(p).replace(" 0\n", "\n", 1), 2),
}
SAMPLE = Knapsack([10, 7.5, 3, 8], [[4, 3, 1.25, 5], [1, 2, 3, 4]], [8, 6])


@st.composite
def files(draw):
    writer, most = WRITERS[draw(st.sampled_from(sorted(WRITERS)))]
    items, constraints = draw(st.integers(3, 8)), draw(st.integers(1, most))

    def numbers(count):
        return draw(st.lists(st.integers(2, 2**34), min_size=count, max_size=count))

    weights = np.reshape(numbers(items * constraints), (constraints, items))
    problem = Knapsack(numbers(items), weights, numbers(constraints))
    return problem, writer(problem)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("layouts") / "problem.kp"

    def _read(content, **options):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return problems.load(path, **options)

    return _read


@given(files())
def test_every_layout_is_recognised(read, file):
    problem, text = file
    assert read(text).digest == problem.digest


@given(files(), st.data())
def test_a_missing_extra_or_garbled_number_is_refused_with_its_line(read, file, data):
    lines = [text.split() for text in file[1].splitlines() if text]
    words = data.draw(st.sampled_from([words for words in lines if "#w" not in words]))
    k = data.draw(st.integers(0, len(words) - 1))
    words[k : k + 1] = data.draw(st.sampled_from([[], [words[k], "7"], ["x"], ["-4"], ["nan"]]))
    try:
        problem = read("\n".join(map(" ".join, lines)))
    except InputError as error:
        assert re.search(r"problem\.kp: line \d+", str(error))
    else:  # without a count of 1 or an optimum, the file still states the same problem
        assert problem.digest == file[0].digest


@given(st.binary(max_size=60) | st.text('0123 \n,.;-e\tprofit"', max_size=60))
def test_noise_is_a_problem_or_a_clear_error(read, content):
    try:
        assert read(content).size >= 1
    except InputError as error:
        assert "problem.kp" in str(error)


@pytest.mark.parametrize(
    "resave",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: text.encode("utf-16-be"),
        lambda text: text.replace("\n", "\r\n"),
        lambda text: text.replace(" ", ","),
        lambda text: text.replace(" ", ", ").replace("\n", " ,\n"),
        lambda text: text.replace(" ", ";").replace(".", ","),
        lambda text: text.replace(" ", "\t").replace(".", ","),
    ],
)
def test_other_ways_of_saving_read_alike(read, resave):
    assert read(resave(or_library_single(SAMPLE))).digest == SAMPLE.digest


def test_a_split_header_is_not_mistaken_for_the_layout_with_as_many_numbers(read):
    text = or_library_single(SAMPLE, 18).replace("4 2 18", "4 2\n18")
    with pytest.raises(InputError, match="name the format"):
        read(text)
    assert read(text, format="or-library-single").digest == SAMPLE.digest


def test_a_header_that_promises_a_billion_items_is_refused(read):
    with pytest.raises(InputError, match="line 1: 1,000,000,000 items"):
        read("1000000000 50\n1 2\n")


def test_a_solution_line_is_a_best_known_value(read):
    problem = read("3 5\n4 2\n5 3\n6 4\n1 1 0\n")
    assert (problem.optimum, problem.best_known) == (None, 9)


def test_a_titled_collection_skips_its_prose_and_example(write):
    rule = "\n ++++++\n"
    text = f"Two problems.{rule}EXAMPLE\n2 4 // sizes\n{rule}"
    text += "".join(f" problem {t}.DAT{rule}{sac94(SAMPLE, 13)}{rule}" for t in ("ONE", "TWO"))
    path = write("set.txt", text)
    assert [p.name for p in problems.load_all(path)] == ["set#one", "set#two"]
    assert problems.load(f"{path}#TWO").optimum == problems.load(path, pick=2).optimum == 13
    with pytest.raises(InputError, match="holds problems 1 to 2"):
        problems.load(path, pick=3)


def test_best_known_values_attach_by_or_library_names(write):
    path = write("set.txt", "2\n" + 2 * or_library_single(SAMPLE))
    values = write("best.txt", "Name Best\n2.4-00 12\n2.4-01 13\nLP bounds\n2.4-00 19.5\n")
    found = problems.load_all(path, best_known=values)
    assert [(p.optimum, p.best_known) for p in found] == [(None, 12), (None, 13)]
    with pytest.raises(InputError, match="no line names"):
        problems.load_all(path, best_known=write("other.txt", "5.100-00 7\n"))


@pytest.mark.parametrize(
    ("solution", "best_known"), [("1 1 0", 9), ("1 1 1", None), ("0 0 0", None)]
)
def test_a_files_solution_is_the_best_known_only_if_it_fits(write, solution, best_known):
    assert (
        problems.load(write("a.kp", f"3 5\n4 2\n5 3\n6 4\n{solution}\n")).best_known == best_known
    )
