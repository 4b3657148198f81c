import pytest

import sweep
from problems import InputError
from tests.support import ROOT, config

TEXT = """problems = ["f1"]
seeds = 2
[budget]
evaluations = 1e3
[[algorithms]]
name = "faga"
label = "é"
"""
RANGE = {"low": 0.01, "high": 0.1}


def with_faga(**parameters):
    return {"algorithms": [{"name": "faga", **parameters}]}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"seedz": 3}, "unknown key 'seedz'; did you mean 'seeds'"),
        (
            {"budget": {"evaluation": 5}},
            "budget: unknown key 'evaluation'; did you mean 'evaluations'",
        ),
        ({"budget": {"stop_at_optimum": True}}, "budget: no limit is set"),
        ({"budget": {"evaluations": 0}}, "budget.evaluations: must be greater than or equal to 1"),
        (
            {"problems": ["f1", "wiesh"]},
            r"problems\[2\]: unknown problem 'wiesh'; did you mean 'weish'",
        ),
        ({"seeds": [1, 1]}, "seeds: a seed is listed twice"),
        ({"seeds": [2**63]}, "seeds: each seed"),
        ({"seeds": True}, "seeds: must be a count"),
        ({"algorithms": [{"name": "fgaa"}]}, r"algorithms\[1\]: name: .*did you mean 'faga'"),
        ({"algorithms": [{"name": "ga"}] * 2}, "'ga' is listed twice"),
        ({"algorithms": [{"name": n, "label": "x"} for n in ("fa", "ga")]}, "belongs to another"),
        (with_faga(mutation_rate=1.5), "mutation_rate: must be a number from 0 to 1, not 1.5"),
        (with_faga(mutation_rate=float("nan")), "not nan"),
        (with_faga(mutation_rat=0.1), "did you mean 'mutation_rate'"),
        (with_faga(population=[5, 2.5]), "population: must be a whole number"),
        (with_faga(population=[]), "one or more values"),
        (with_faga(sigma=0.1), "sigma: has no effect"),
        (with_faga(mutation_rate=RANGE), r"mutation_rate: a range needs a \[search\]"),
        (with_faga(alpha={"low": 2, "high": 1}), r"alpha: low \(2.0\) is above high"),
        (with_faga(alpha={"low": 0, "high": 1, "log": True}), "low must be above 0"),
        (with_faga(per_problem={"f11": {"alpha": 1}}), "did you mean 'f10'"),
        ({"search": {"seeds": [2]}}, "search.seeds: 2 is also a seed of the final runs"),
        ({"search": {"problems": ["f22"]}}, "search.problems.*f22"),
        ({"search": {"sampler": "cmaes", "score": "gap-effort"}}, "takes one objective"),
        ({"seeds": 10**7, "problems": "weish"}, "300,000,000 runs; the limit is 50,000,000"),
        (
            with_faga(**{key: list(range(1000)) for key in ("alpha", "beta0", "gamma")}),
            "1,000,000,000 settings",
        ),
    ],
)
def test_a_bad_config_is_refused_with_its_key_and_cause(changes, message):
    with pytest.raises(InputError, match=message):
        sweep.check(config(**changes))


@pytest.mark.parametrize(
    "content",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.encode("cp1252"),
        TEXT.replace("\n", "\r\n"),
        TEXT.upper(),
    ],
)
def test_a_config_reads_alike_however_it_was_saved(write, content):
    assert sweep.check(write("a.toml", content)) == sweep.check(write("clean.toml", TEXT))


def test_errors_name_the_file(write):
    with pytest.raises(InputError, match=r"a\.toml: this is not valid TOML.*line 2"):
        sweep.check(write("a.toml", "seeds = 1\nseeds 2"))
    with pytest.raises(InputError, match=r"a\.toml: budget: no limit is set"):
        sweep.check(write("a.toml", TEXT.replace("[budget]\nevaluations = 1e3\n", "")))


def test_files_and_globs_are_relative_to_the_config(write):
    for name in ("a.kp", "b.kp"):
        write(name, "3 5\n4 2\n5 3\n6 4\n")
    write("items.csv", "name,value,kg\nx,1,2\n")
    sources = '["*.kp", { source = "items.csv", capacities = { kg = 3 } }]'
    assert sweep.check(write("a.toml", TEXT.replace('["f1"]', sources))).problems == 3


def test_runs_are_counted():
    changes = with_faga(population=[5, 9], mutation_rate=RANGE)
    size = sweep.check(config(search={"trials": 10, "seeds": 4, "problems": "f10"}, **changes))
    assert (size.runs, size.trials, size.search_runs) == (2 * 2 * 3, 20, 2 * (10 + 3 + 1) * 4)


@pytest.mark.parametrize(
    "path", sorted((ROOT / "configs").rglob("*.toml")), ids=lambda path: path.name
)
def test_every_shipped_config_is_valid(path):
    assert sweep.check(path).runs > 0


@pytest.mark.parametrize(
    "line",
    [
        f'problems = "{"y" * 400}"',
        f'problems = "{"y" * 400}.py:p"',
        "seeds = " + "7" * 4400,
        "a." * 2000 + "b = 1",
    ],
    ids=len,
)
def test_outsized_names_numbers_and_keys_are_input_errors(write, line):
    rest = 'budget.evaluations = 9\nalgorithms.name = "ga"\n' + 'problems = "f1"' * (
        "problems" not in line
    )
    with pytest.raises(InputError, match=r"c\.toml"):
        sweep.check(write("c.toml", f"{line}\n{rest}"))
