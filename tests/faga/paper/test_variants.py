"""Operators as parameters: each against its definition, and the user's own."""

import re

import numpy as np
import pytest
from numba import njit

import faga
import sweep
from faga.paper.variants.choices import OPERATORS
from problems import Binary, InputError, Problem, Real
from problems.digest import digest_of
from tests.support import ROOT, assert_same_results, config, run_inline

pytestmark = pytest.mark.xdist_group("pins")  # so that their kernels compile once
SAME = {"evaluations": 1500, "stop_at_optimum": False}
PINS = {"weish20": "1972b8516a2e", "pressure-vessel": "5e5928a497e9"}
"""Of all the variants' first improvements. They change only with the revision of `faga`."""
STILL = {"population": 2, "mutation_rate": 0.0, "crossover_rate": 1.0, "tournament_size": 1}


def seen_by(algorithm, variables, evaluations=400, seed=0, objective=lambda x: 0.0, **given):
    seen = []
    problem = Problem(lambda x: seen.append(x.copy()) or objective(x), variables)
    faga.solve(problem, algorithm, seed=seed, evaluations=evaluations, **given)
    return np.array(seen[:-1])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "kind"), [("weish20", "for_bits"), ("pressure-vessel", "for_reals")]
)
def test_the_first_name_is_the_default_and_each_other_is_another_run(name, kind):
    plain, traces = faga.solve(name, "faga", **SAME), []
    for key, operator in OPERATORS.items():
        for place, value in enumerate(getattr(operator, kind)):
            result = faga.solve(name, "faga", **SAME, **{key: value})
            assert result.parameters == plain.parameters | {key: value}
            trace = result.trace_evaluations.tolist()
            assert place or trace == plain.trace_evaluations.tolist()
            traces += [tuple(trace)] * bool(place and key != "constraints")
    assert len({*traces, tuple(plain.trace_evaluations)}) == len(traces) + 1
    assert digest_of(repr([trace[:12] for trace in traces]))[:12] == PINS[name]


@pytest.mark.parametrize(
    ("crossover", "most"), [("one-point", 1), ("two-point", 2), ("uniform", 29)]
)
def test_a_crossover_cuts_as_often_as_its_name_says(crossover, most):
    first, second, *children = seen_by("ga", [Real(0, 1)] * 30, crossover=crossover, **STILL)
    assert ((children == first) | (children == second)).all()
    cuts = np.count_nonzero(np.diff(children == first, axis=1), axis=1)
    assert min(most, 15) <= cuts.max() <= most


def test_a_swap_keeps_the_number_of_ones():
    options = STILL | {"crossover_rate": 0.0, "mutation_rate": 0.2, "mutation": "swap"}
    seen = seen_by("ga", [Binary()] * 70, **options)
    assert set(seen.sum(axis=1)) == set(seen[:2].sum(axis=1))
    assert len(np.unique(seen, axis=0)) > 300


@pytest.mark.parametrize(
    ("step", "kurtosis"), [("uniform", (1.7, 1.9)), ("gaussian", (2.7, 3.3)), ("levy", (20, 1e9))]
)
def test_a_step_has_its_law(step, kurtosis):
    options = {"population": 2, "alpha": 1e-5, "alpha_decay": 0, "step": step}
    steps = np.diff(seen_by("fa", [Real(0, 1)] * 30, **options)[::2], axis=0)
    assert kurtosis[0] < np.mean(steps**4) / np.mean(steps**2) ** 2 < kurtosis[1]


@pytest.mark.parametrize(
    ("selection", "shares"), [("roulette", None), ("rank", [3 / 6, 2 / 6, 1 / 6])]
)
def test_a_selection_has_its_odds(selection, shares):
    options = STILL | {"population": 3, "crossover_rate": 0.0, "mutation_rate": 1.0, "sigma": 1e-9}
    costs = iter([0.0, 1.0, 4.0])
    objective = Problem(
        lambda x: seen.append(x[0]) or (next(costs, 9.0) if len(seen) <= 4000 else 0.0),
        [Real(0, 1)],
    )
    seen = []
    faga.solve(objective, "ga", evaluations=4000, selection=selection, **options)
    parents = np.abs(np.subtract.outer(seen[3:-1], seen[:3])).argmin(axis=1)
    tails = np.cumsum((shares or [4 / 7, 3 / 7, 0])[::-1])[::-1] ** 2  # the brighter of two goes on
    assert np.bincount(parents, minlength=3) / len(parents) == pytest.approx(
        -np.diff(tails, append=0), abs=0.03
    )


def test_feasibility_rules_need_no_penalty():
    problem = Problem(
        lambda x: 1e12 * x.sum(), [Real(0, 1)] * 8, inequalities=[lambda x: 7.5 - x.sum()]
    )
    assert not faga.solve(problem, "faga", evaluations=3000).feasible
    assert faga.solve(problem, "faga", evaluations=3000, constraints="feasibility").feasible


OWN = {
    "selection": lambda light: np.argmax(light),
    "crossover": lambda first, second: np.maximum(first, second),
    "mutation": lambda x, rate: np.where(np.random.random(len(x)) < rate, 1 - x, x),
    "step": lambda size: np.random.random(size) - 0.5,
    "transfer": lambda bits, move: bits + move > 0.6,
    "constraints": lambda merit, violation: merit - 50 * violation,
}


@pytest.mark.parametrize(
    "wrap", [lambda f: f, pytest.param(njit, marks=pytest.mark.slow)], ids=["plain", "compiled"]
)
def test_a_users_operators_are_seeded_and_their_errors_are_their_own(wrap):
    own = {key: wrap(function) for key, function in OWN.items()}
    first, again, other = (faga.solve("weish01", "faga", seed=s, **SAME, **own) for s in (1, 1, 2))
    assert first.trace_values.tolist() == again.trace_values.tolist() != other.trace_values.tolist()
    with pytest.raises(ValueError, match="the crossover returned"):
        faga.solve("weish01", "ga", crossover=wrap(lambda first, second: first[1:]))
    with pytest.raises(InputError, match=r"expected a function of \(x, rate\)"):
        faga.solve("weish01", "ga", mutation=wrap(lambda x: x))


@pytest.mark.slow
def test_the_manuals_operator_runs_on_ray_and_is_part_of_the_revision(
    tmp_path, write, no_report, no_self_check
):
    (code,) = re.findall(r"(?s)```python\n(.*?)```", (ROOT / "docs" / "algorithms.md").read_text())
    source = config(
        algorithms={"name": "ga", "crossover": [f"{write('ops.py', code)}:mine", "uniform"]}
    )
    sweep.run(source, tmp_path / "ray", workers=1, progress=False)
    assert (run_inline(source, tmp_path / "inline").runs["status"] == "ok").all()
    assert_same_results(tmp_path / "ray", tmp_path / "inline")
    assert sweep.check(tmp_path / "ray" / "best.toml").settings == 2
    write("ops.py", code.replace("0.5", "0.7"))
    with pytest.raises(InputError, match="was edited"):
        run_inline(source, tmp_path / "inline")


def test_an_operator_for_other_variables_is_refused():
    with pytest.raises(InputError, match="crossover: on f10 it is one of one-point"):
        sweep.check(config(algorithms={"name": "ga", "crossover": ["uniform", "SBX"]}))
