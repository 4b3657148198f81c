"""Input that could change an answer in silence is read as it was meant, or is refused."""

import json
import tomllib

import numpy as np
import pytest

import faga
import problems
import sweep
from problems import Category, Choice, InputError, Knapsack, ParameterError, Problem, Real
from problems.readers import best_known, designs
from problems.readers.best_known import read_values
from problems.readers.options import FileOptions
from tests.support import ROOT, config, run_inline

pytestmark = pytest.mark.usefixtures("no_report", "no_self_check")
PUMP = Problem(len, {"flow": Real(0, 9000), "on": Category([False, True])})


def of_words(entry, **more):
    return {"problems": {"instances": list("abc")}, "seeds": 1, "algorithms": entry} | more


@pytest.mark.parametrize(
    "text",
    [
        "name,n,best\nkroA,100,21282\n",
        "TSPLIB\n\nInstance;Proven;Best known\n;;\nkroA;yes;21282,0\n",
        'instance\tbest\tsource\nkroA\t"21,282.0"\tReinelt 1991\n',
    ],
)
def test_a_best_known_value_comes_from_its_own_column(write, text):
    assert best_known.read_values(write("best.csv", text), FileOptions()) == {"kroa": {21282}}


def test_each_variable_reads_its_own_cell(write):
    path = write("start.txt", "note\tflow\ton\nold pump\t2,400.5\tTRUE\n")
    found = designs.read_designs(path, PUMP.space, FileOptions())
    assert [x.tolist() for x in PUMP.space.read_all(found)] == [[2400.5, 1]]
    with pytest.raises(InputError, match="line 2"):
        designs.read_designs(write("more.csv", "flow,on\n1,true,7\n"), PUMP.space, FileOptions())


def test_a_solution_is_a_start_and_labels_keep_their_types():
    def cost(p):
        return np.where(p["k"] == 8, 0.0, 1.0)

    problem = Problem(cost, {"k": Category(["off", 2, 8])}, vectorized=True)
    found = faga.solve(problem, evaluations=30)
    assert faga.solve(problem, evaluations=1, start=[found.solution]).point == {"k": 8}


def test_a_noisy_answer_from_one_evaluation_is_that_point():
    seen = []
    problem = Problem(lambda x: seen.append(x[0]) or 1, [Real(0, 1)], noisy=True, expensive=True)
    assert faga.solve(problem, evaluations=1).solution.tolist() == seen


@pytest.mark.parametrize("seed", range(4))
def test_a_first_batch_repeats_no_point(seed):
    asked = faga.Optimizer({"k": Choice([1, 2, 3, 4, 5])}, 5, batch=5, seed=seed).ask()
    assert sorted(point["k"] for point in asked) == [1, 2, 3, 4, 5]


def test_a_beaten_optimum_stops_no_run_and_an_unknown_one_is_never_hit():
    problem = Problem(lambda x: x[0], [Real(0, 1)], optimum=0.6)
    found = faga.solve(problem, "ga", evaluations=200)
    assert (found.evaluations, found.evaluations_to_optimum, found.hit) == (200, None, False)
    assert not Knapsack([2], [1], 1).hits(0)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("adapter", "method", "right"),
    [
        ("scipy", "differential_evolution", "popsize"),
        ("scipy", "Nelder-Mead", "maxiter"),
        ("niapy", "GreyWolfOptimizer", "population_size"),
        ("pymoo", "DE", "pop_size"),
        ("minionpy", "LSHADE", "memory_size"),
        ("pycma", "IPOP", "popsize"),
    ],
)
def test_a_rival_takes_its_own_parameters_alone(tmp_path, adapter, method, right):
    pytest.importorskip({"pycma": "cma"}.get(adapter, adapter))
    entry = {"name": f"{ROOT}/configs/rivals.py:{adapter}", "method": method}
    source = config(problems="sphere", seeds=1, algorithms=entry | {right: 8})
    assert run_inline(source, tmp_path / "right").runs["status"].tolist() == ["ok"]
    with pytest.raises(ParameterError, match="crowd"):
        run_inline(source | {"algorithms": entry | {"crowd": 8}}, tmp_path / "wrong")


def test_a_space_keeps_its_steps_and_fixed_numbers_and_names_its_weights(project, command):
    listed = [
        {"name": "n", "type": "uniform_int", "lower": 8, "upper": 64, "default": 8, "q": 8},
        {"name": "c", "type": "categorical", "choices": list("xyz"), "weights": [3, 1, 0]},
    ]
    listed = [listed[0] | {"log": False}, listed[1] | {"default": "x"}]
    space = {"hyperparameters": listed, "conditions": [], "forbiddens": []}
    project({"s.json": json.dumps(space), "s.pcs": "jobs [2, 2] [2]i\nrate [0, 1] [0.5]\n"})
    _, written, said = command("convert", "s.json")
    (entry,) = tomllib.loads(written)["algorithms"]
    assert (entry["n"]["step"], entry["c"]["choices"]) == (8, ["x", "y"]) and "weights" in said
    assert tomllib.loads(command("convert", "s.pcs")[1])["algorithms"][0]["jobs"]["choices"] == [
        "2"
    ]


def test_each_choice_may_have_its_switch():
    program = {"command": "echo {flags}", "switches": {"k": {"low": "1", "high": "9"}}}
    sweep.check(of_words({"program": program, "k": ["low", "high"]}))
    with pytest.raises(InputError, match="for low and high, and not for 'mid'"):
        sweep.check(of_words({"program": program, "k": "mid"}))


@pytest.mark.slow
def test_slow_defaults_end_no_search_and_a_program_keeps_to_a_budget_that_it_is_not_told(project):
    project({"s.sh": '[ "$1" = 3 ] || sleep 9'})
    entry = {"program": "sh s.sh {k}", "k": {"low": 1, "high": 3, "default": 1}}
    search = {"score": "seconds", "trials": 4, "seeds": 2}
    results = run_inline(of_words(entry, budget={"seconds": 0.1}, search=search), "out")
    assert set(results.runs["param_k"]) == {3} and results.search_runs["seconds"].max() < 2


def test_a_missing_number_gives_no_row_or_column_another_role(write):
    items = write("items.csv", "name,profit,weight\ntent,,3\nrope,4,1.25\nstove,7,2\ncapacity,,5")
    with pytest.raises(InputError, match="line 2"):
        problems.load(items)
    best = write("best.csv", "name,n,best\nberlin52,52,n/a\neil51,51,426")
    assert read_values(best, FileOptions()) == {"eil51": {426}}
