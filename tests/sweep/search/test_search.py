import json
import subprocess
import sys
import time
import tomllib
import urllib.request

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

import faga
import problems
import sweep
from sweep.engine.ray_internals import free_port
from sweep.search import choice, scores
from sweep.search.evidence import Runs, evidence
from sweep.search.model import Model, _cholesky
from sweep.search.run_cache import RunSummary
from sweep.search.scoreboard import Scoreboard
from tests.support import (
    BIN,
    assert_same_results,
    config,
    end_tree,
    is_listening,
    run_inline,
    wait_until,
)

pytestmark = pytest.mark.usefixtures("no_report", "no_self_check")
RANGES = {
    "name": "faga",
    "population": {"low": 2, "high": 200, "log": True},
    "alpha": {"low": 1.001, "high": 3, "log": True, "origin": 1},
}
STICK = scores.Reference(value=100.0, maximize=True, horizon=1000)


def searching(**options):
    search = {"trials": 14, "seeds": 8} | options
    return config(problems=["f20", "weish01", "weish20"], search=search, algorithms=[RANGES])


def ran(value, at=500, violation=0.0):
    trace = ([at], [value]) if value else ([], [])
    return RunSummary("ok", value, violation, 1000, at, at if value == 100 else None, *trace)


@pytest.mark.parametrize("score", ["gap", "effort", "anytime", "gap-effort", "rank"])
def test_every_score_ranks_every_kind_of_run(score):
    best_to_worst = [
        ran(100, at=5),
        ran(100),
        ran(99),
        ran(1),
        ran(None, violation=0.1),
        ran(None, violation=1e9),
        RunSummary("failed", *[None] * 5),
    ]
    losses = [scores.losses(score, run, STICK)[0] for run in best_to_worst]
    assert (np.diff(losses) > 0).all()


def board_of(values):
    board = Scoreboard("gap", lambda *_: STICK)
    board.add([(setting, (problem, 0), ran(value)) for (setting, problem), value in values.items()])
    return board


def test_one_infeasible_run_does_not_make_a_problem_hard():
    values = {(0, "a"): 99, (0, "b"): 97, (1, "a"): None, (1, "b"): 97, (2, "a"): 99}
    assert board_of(values).scores()[2] == pytest.approx([0.02], abs=1e-5)


def test_settings_that_never_met_are_linked_through_those_that_met_both():
    table = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 1], [2, 1, 1]])
    runs = Runs([{}] * 3, table, np.array([0.1, 0.0, 0.4, 0.2]))
    heights, covariance = evidence(runs, np.arange(3))
    assert heights[0] > heights[1] > heights[2]
    met, unmet = (np.array(c) @ covariance @ c for c in ([1, -1, 0], [1, 0, -1]))
    assert met < unmet


def test_the_model_finds_a_slope_beside_a_cliff_in_another_parameter():
    rng = np.random.default_rng(0)
    points = rng.random((80, 5))
    noisy = np.where(points[:, 0] < 0.2, 1000, points[:, 0] + points[:, 1]) + rng.normal(0, 0.1, 80)
    model = Model(np.zeros(5, int))
    model.learn(points, 2 * np.minimum(noisy, 2) - 2.5, np.eye(80))
    good, over_the_cliff, up_the_slope = model.mean(
        np.array([[a, b, 0.5, 0.5, 0.5] for a, b in [(0.3, 0.1), (0.1, 0.1), (0.3, 0.6)]])
    )
    assert good < up_the_slope < over_the_cliff


def test_worse_means_significantly_worse():
    rival = np.random.default_rng(0).random(12)
    assert choice.is_worse(rival + 0.01, rival)
    assert not choice.is_worse(rival, rival)
    assert not choice.is_worse(rival + np.tile([0.3, -0.2, 0.1, -0.19], 3), rival)


def test_the_choice_from_a_front_is_the_cheapest_that_is_not_significantly_worse():
    assert choice.by_fronts(np.array([[1, 9], [2, 9], [3, 5], [0.5, 20]])) == [3, 0, 2, 1]
    gaps = np.linspace(1, 2, 12)
    noisy = gaps + np.tile([0.3, -0.2, 0.1, -0.19], 3)
    tables = [
        np.column_stack([g, np.full(12, cost)])
        for g, cost in ((gaps, 9), (noisy, 5), (gaps + 1, 1))
    ]
    assert choice.choose(tables) == 1


def test_a_search_starts_from_the_defaults_races_and_confirms(tmp_path):
    results = run_inline(searching(problems=["f20", "weish01"]), tmp_path)
    trials, search_runs = results.trials, results.search_runs
    defaults = faga.solve("f1", "faga").parameters
    assert trials.loc[0, ["param_population", "param_alpha"]].tolist() == [
        defaults["population"],
        defaults["alpha"],
    ]
    pruned, finalists = trials[trials["state"] == "pruned"], trials.dropna(subset="confirmed_score")
    assert len(pruned) and (pruned["runs"] < 16).all()
    assert pruned["score"].min() > trials["score"].min()
    (chosen,) = trials[trials["chosen"]].itertuples()
    assert chosen.trial == 0 or chosen.confirmed_score == finalists["confirmed_score"].min()
    assert (search_runs.loc[search_runs["setting"] == chosen.setting, "seed"] % 2).any()  # fresh
    assert set(search_runs["problem"]) == {"f20", "weish01"}
    assert set(search_runs["seed"]).isdisjoint(results.runs["seed"])
    assert set(results.runs["param_alpha"]) == {chosen.param_alpha}
    assert len(results.runs) == 9 and len(results.default_runs) == (9 if chosen.trial else 0)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"sampler": "cmaes", "score": "anytime"},
        {"sampler": "qmc", "score": "effort"},
        {"sampler": "random"},
        {"score": "gap-effort"},
    ],
    ids=str,
)
def test_more_trials_continue_the_same_search(tmp_path, options):
    fewer = run_inline(searching(**options, trials=11), tmp_path / "grown").search_runs
    grown = run_inline(searching(**options), tmp_path / "grown")
    fresh = run_inline(searching(**options), tmp_path / "fresh")
    pd.testing.assert_frame_equal(grown.trials, fresh.trials)
    assert fresh.trials["setting"].nunique() == 14
    assert set(fewer["seconds"]) < set(grown.search_runs["seconds"])
    assert grown.ranking().equals(fresh.ranking())


@pytest.mark.slow
@pytest.mark.parametrize("per_problem", [False, True])
def test_best_toml_repeats_the_final_runs(tmp_path, per_problem):
    tuned = run_inline(searching(trials=6, seeds=2, per_problem=per_problem), tmp_path / "tuned")
    again = run_inline(tmp_path / "tuned" / "best.toml", tmp_path / "again")
    columns = ["label", "problem", "seed", "param_alpha", "best_value", "evaluations_to_best"]
    pd.testing.assert_frame_equal(tuned.runs[columns], again.runs[columns])
    assert tuned.trials["search"].nunique() == (3 if per_problem else 1)


def test_a_users_algorithm_is_tuned_with_no_optimum_and_failures_never_win(tmp_path, write):
    code = write(
        "own.py",
        "import problems\n"
        "bowl = problems.Problem(lambda x: 5 + (x[0] - 0.7) ** 2, [problems.Real(0, 1)])\n"
        "def guess(problem, budget, rng, at=0.1):\n"
        "    assert at < 0.6\n"
        "    return [at]\n",
    )
    source = config(
        problems=[f"{code}:bowl"],
        search={"trials": 25},
        algorithms=[{"name": f"{code}:guess", "at": {"low": 0, "high": 1}}],
    )
    trials = run_inline(source, tmp_path / "out").trials
    assert (trials["state"] == "failed").tolist() == (trials["param_at"] >= 0.6).tolist()
    assert (
        trials.loc[trials["chosen"], "param_at"].item()
        == trials["param_at"][trials["param_at"] < 0.6].max()
    )


@pytest.mark.slow
def test_a_search_resumes_from_any_part_of_its_runs(tmp_path):
    for name in ("whole", "cut"):
        run_inline(searching(), tmp_path / name)
    (part,) = (tmp_path / "cut" / "search_runs").iterdir()
    table = pq.read_table(part)
    pq.write_table(table.take(np.arange(0, len(table), 3)), part)
    for derived in ("trials.parquet", "study.log"):
        (tmp_path / "cut" / derived).unlink()
    run_inline(searching(), tmp_path / "cut")
    assert_same_results(tmp_path / "cut", tmp_path / "whole")


@pytest.mark.slow
def test_optuna_dashboard_opens_the_study(tmp_path):
    trials, port = run_inline(searching(), tmp_path).trials, free_port()
    server = subprocess.Popen([BIN / "optuna-dashboard", tmp_path / "study.log", f"--port={port}"])
    try:
        wait_until(lambda: is_listening(port))
        study = json.load(urllib.request.urlopen(f"http://127.0.0.1:{port}/api/studies/0"))
    finally:
        end_tree(server)
    assert [trial["state"].lower() for trial in study["trials"]] == trials["state"].tolist()
    assert [trial["number"] for trial in study["best_trials"]] == list(trials.query("chosen").trial)
    assert study["objective_names"] == ["gap"]


def tent(problem, budget, rng, shape="flat", width=1.0, size=10, flag=False):
    return [0.5 if shape == "flat" else abs(np.log10(width)) / 4 + 0.01 * flag + (size - 10) / 1000]


def mixed(**search):
    space = {
        "width": {"low": 0.01, "high": 100, "log": True, "when": {"shape": ["peak"]}},
        "shape": {"choices": ["flat", "peak"]},
        "size": {"low": 10, "high": 205, "step": 10},
        "flag": {"choices": [True, False]},
    }
    line = problems.Problem(lambda x: x[0], [problems.Real(0, 1)], optimum=0)
    return config(problems=[line], search=search, algorithms={"name": tent} | space)


@pytest.mark.slow
@pytest.mark.parametrize("sampler", ["tpe", "random", "qmc", "cmaes"])
def test_every_sampler_takes_choices_steps_and_conditions(tmp_path, sampler):
    results = run_inline(mixed(trials=40, sampler=sampler), tmp_path)
    for table in (results.trials, results.search_runs):
        assert (table["param_width"].isna() == (table["param_shape"] == "flat")).all()
        assert set(table["param_size"]) <= set(range(10, 201, 10))
        assert set(table["param_flag"]) == {True, False}
    assert (results.runs["best_value"] < 0.3).all()
    assert not results.search_runs.duplicated(["setting", "seed"]).any()
    assert tomllib.loads((tmp_path / "best.toml").read_text())["algorithms"][0]["shape"] == "peak"


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {
                "shape": {"choices": ["flat", "peak"], "when": {"flag": True}},
                "flag": {"choices": [True], "when": {"shape": "flat"}},
            },
            "depend on each other",
        ),
        ({"flag": {"choices": [True], "when": {"shap": "flat"}}}, "did you mean 'shape'"),
        ({"flag": {"choices": [True], "when": {"shape": "round"}}}, "shape is never 'round'"),
        ({"flag": {"choices": [True], "when": {"width": 1}}}, "range of real numbers"),
        ({"flag": {"choices": [1, 1]}}, "each listed once"),
        ({"size": {"low": 1, "high": 9, "step": 2, "log": True}}, "cannot go with log"),
        ({"size": {"low": 1}}, "needs low and high, or choices"),
    ],
)
def test_a_bad_space_is_refused(changes, message):
    source = mixed()
    with pytest.raises(problems.InputError, match=message):
        sweep.check(source | {"algorithms": source["algorithms"] | changes})


@pytest.mark.slow
@pytest.mark.parametrize("runs", [6, 50, 700])
def test_a_budget_in_runs_bounds_all_that_a_study_spends(tmp_path, runs):
    source = searching(runs=runs, trials=None)
    assert sweep.check(source).search_runs == runs
    assert 0.85 * runs < len(run_inline(source, tmp_path).search_runs) <= runs


def test_a_small_space_ends_before_its_budget_and_shares_its_runs(tmp_path):
    source = searching(runs=10_000, trials=None) | {
        "algorithms": {"name": "ga", "population": {"choices": [4, 9]}}
    }
    results = run_inline(source, tmp_path)
    assert len(results.trials) > 50 and len(results.search_runs) <= 2 * 2 * 24


@pytest.mark.slow
@pytest.mark.parametrize(("score", "sizes"), [("gap", [4]), ("anytime", [4]), ("rank", [4, 2])])
def test_no_choice_hangs_on_a_problems_units(tmp_path, score, sizes):
    def bowl(size, scale, offset):
        box = [problems.Real(-5, 5)] * size
        return problems.Problem(
            lambda x: offset + scale * (x @ x), box, optimum=offset, name=f"b{size}"
        )

    entry, chosen = {"name": "ga", "sigma": {"low": 0.001, "high": 1, "log": True}}, []
    for scale, offset in ((1, 0), (1e-6, 0), (1, 1e6)):
        group = [bowl(sizes[0], scale, offset), *(bowl(size, 1, 0) for size in sizes[1:])]
        source = config(problems=group, search={"trials": 14, "score": score}, algorithms=entry)
        trials = run_inline(source, tmp_path / f"{scale}-{offset}").trials
        chosen.append(trials.loc[trials["chosen"], "param_sigma"].item())
    assert len(set(chosen)) == 1


def test_a_tiny_optimum_does_not_make_a_rare_hit_outweigh_a_wild_miss():
    first_trial = [ran(1e-8)] * 3
    stick = scores.reference_for(problems.load("gear-train"), faga.Budget(1000), first_trial)
    steady, erratic = (
        np.mean([scores.losses("gap", ran(value), stick) for value in values])
        for values in ([2e-9, 2e-9], [stick.value, 1e-5])
    )
    assert steady < erratic


def planted(instance, seed, x, y, scale=1.0, offset=0.0):
    """Each instance has its own level and its own unit, and the best setting is (0.7, 0.2)."""
    level, unit = np.random.default_rng(int(instance)).normal(size=2)
    noise = np.random.default_rng([seed, int(1e6 * x), int(1e6 * y)]).normal(0, 0.02)
    return offset + scale * (100 * level + 10**unit * ((x - 0.7) ** 2 + (y - 0.2) ** 2 + noise))


def tuning(function, instances, search, **entry):
    unit = {"low": 0.0, "high": 1.0}
    entry = {"function": function, "x": unit, "y": unit} | entry
    problems = {"instances": list(range(instances))}
    return {"problems": problems, "seeds": 1, "search": search, "algorithms": entry}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("instances", "scale", "offset"), [(600, 1.0, 0.0), (1, 1e-12, 0.0), (9, 1e9, -1e13)]
)
def test_the_best_is_found_among_any_count_of_instances_of_any_scale_and_sign(
    tmp_path, no_self_check, instances, scale, offset
):
    source = tuning(planted, instances, {"runs": 400}, scale=scale, offset=offset)
    results = run_inline(source, tmp_path)
    chosen = results.runs[["param_x", "param_y"]].iloc[0]
    assert len(results.search_runs) <= 400 and np.hypot(*chosen - [0.7, 0.2]) < 0.13


@pytest.mark.slow
def test_defaults_that_nothing_beats_are_nearly_always_kept(tmp_path, no_self_check):
    def noise(instance, seed, x=0.5, y=0.5):
        return np.random.default_rng([seed, int(1e6 * x), int(1e6 * y)]).normal()

    sources = [tuning(noise, 5, {"runs": 200, "seed": seed}) for seed in range(10)]
    trials = [run_inline(each, tmp_path / str(k)).trials for k, each in enumerate(sources)]
    assert sum(each["chosen"][0] for each in trials) >= 8


TIMED = """
import sys
x, bound = float(sys.argv[1]), float(sys.argv[2])
print(min(bound, 1 + 400 * (x - 0.8) ** 2))
"""


@pytest.mark.slow
def test_tuning_for_time_stops_slow_runs_keeps_its_budget_and_replays(tmp_path, write, monkeypatch):
    monkeypatch.undo()
    command = [sys.executable, "-S", str(write("p.py", TIMED)), "{x}", "{seconds}"]
    entry = {"program": {"command": command, "clock": "value"}, "x": {"low": 0.0, "high": 1.0}}
    source = tuning(None, 4, {"score": "seconds", "seconds": 900}) | {"algorithms": entry}
    results = run_inline(source | {"budget": {"seconds": 30}}, tmp_path / "out")
    runs, stopped = results.search_runs, results.search_runs.query("status == 'stopped'")
    assert len(stopped) > 3 and stopped["best_value"].isna().all() and results.failures.empty
    assert runs["seconds"].sum() < 1000 and (results.runs["seconds"] < 1.3).all()
    assert results.trials["score"][0] > 250  # it times out
    page = (tmp_path / "out/report.html").read_text()
    assert "Instances solved against time" in page and "penalised time" in page
    (tmp_path / "out/trials.parquet").unlink()
    again = run_inline(source | {"budget": {"seconds": 30}}, tmp_path / "out")
    assert len(again.search_runs) == len(runs) and again.runs.equals(results.runs)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["program", "function"])
def test_a_run_that_cannot_win_is_ended_by_the_clock(tmp_path, no_self_check, script, kind):
    def nap(instance, seed, x):
        return time.sleep(x) or 0

    naps = {"program": f"{script('p', 'sleep $1; echo 0')} {{x}}", "function": nap}
    entry = {kind: naps[kind], "x": {"choices": [0.03, 20, 21], "default": 0.03}}
    source = tuning(None, 3, {"score": "seconds", "trials": 8, "finalists": 1})
    source |= {"algorithms": entry, "failures": {"time_limit": 60}}
    runs = run_inline(source, tmp_path / "out").search_runs
    assert ((runs["status"] == "stopped") == (runs["param_x"] > 1)).all()
    assert runs["param_x"].nunique() > 1 and runs["seconds"].max() < 5


def test_a_covariance_that_rounding_has_made_indefinite_is_still_factored():
    covariance = np.ones((9, 9)) - 1e-9 * np.eye(9)
    factor = _cholesky(covariance)
    assert factor @ factor.T == pytest.approx(covariance, abs=1e-8)
