"""Pins of whole searches, so that their trials never change by accident."""

import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import sweep
from problems.digest import digest_of
from tests.support import has_the_pinned_arithmetic

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("no_report", "no_self_check")]
PINS = json.loads(Path(__file__).with_name("pins.json").read_text())
UNIT = {"low": 0.0, "high": 1.0, "default": 0.1}
MIXED = {
    "a": {"low": 1.01, "high": 3.0, "log": True, "origin": 1, "default": 3.0},
    "b": {"low": 1, "high": 9, "step": 2, "when": "kind != 'z'"},
    "kind": {"choices": ["x", "y", "z"], "default": "z"},
    "level": {"choices": [1, 2, 4], "ordered": True, "default": 4},
    "forbidden": ["kind == 'x' and level == 1"],
}
CASES = {
    "mixed": (MIXED, {"runs": 500, "explain": True, "elites": 2}),
    "many parameters": (dict.fromkeys("abcdefgh", UNIT), {"runs": 330, "score": "rank"}),
    "by trials": (MIXED, {"trials": 50, "seeds": 2, "parallel": 24}),
    "timed": (dict.fromkeys("ab", UNIT), {"seconds": 400, "score": "seconds"}),
    "good defaults": (dict.fromkeys("ab", UNIT | {"default": 0.65}), {"runs": 200}),
}


def cost(instance, seed, kind="y", **numbers):
    """Return a noisy bowl, and let the run take as many seconds."""
    noise = np.random.default_rng([seed, *(int(1e6 * v) for v in numbers.values())]).normal()
    bowl = sum((value - 0.7) ** 2 / k for k, value in enumerate(numbers.values(), 1))
    value = int(instance) * (1 + bowl + "xyz".index(kind)) * np.exp(0.1 * noise)
    CLOCK.now += value
    return value


CLOCK = SimpleNamespace(now=0.0)


@pytest.mark.parametrize("case", CASES)
def test_a_search_draws_the_pinned_trials(case, tmp_path, monkeypatch):
    if not has_the_pinned_arithmetic("optuna"):
        pytest.skip("its model follows the last digits of NumPy and SciPy, and Optuna's samplers")
    CLOCK.now = 0.0
    monkeypatch.setattr("faga.compiled.clock.now", lambda: CLOCK.now)
    space, search = CASES[case]
    source = {
        "problems": [{"instances": [1, 2, 3], "suite": "train"}, {"instances": [4]}],
        "seeds": 2,
        "failures": {"time_limit": 600},
        "search": search | {"problems": "train"},
        "algorithms": {"function": cost, "label": "f"} | space,
    }
    results = sweep.run(source, tmp_path, inline=True, progress=False)
    runs = ["setting", "problem", "seed", "status"]
    tables = {"trials": results.trials, "runs": results.search_runs[runs]}
    if search.get("explain"):
        tables |= {"explanation": results.explanation_runs[runs], "path": results.ablation()}
        tables |= {"sensitivity": results.sensitivity(), "importance": results.importance()}
    found = {k: digest_of(table.to_csv(float_format="%.6g"))[:12] for k, table in tables.items()}
    assert found == PINS.get(case), json.dumps({case: found})
