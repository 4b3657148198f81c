"""The statistics against planted truth, and the report's growth."""

import re
import subprocess
import sys
from collections import Counter
from collections.abc import Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

import sweep
from benchmarks.common import CONFIGS, chosen_parts, figure, on_each_core, quiet_run
from faga import Budget, MeteredProblem
from problems import Problem, Real
from sweep.report import findings
from sweep.report.data import ReportData

UNIT = {"low": 0.0, "high": 1.0}
SEARCH_SEEDS, NULL_SWEEPS = range(100, 150), 300
# Each case: its loss, its ranges, and the parameter that rules it. `idle` and `spare` are inert.
PLANTED: dict[str, tuple[Callable[..., float], dict[str, Any], str]] = {
    "additive": (
        lambda a, b, c, **_: (a - 0.3) ** 2 + 0.15 * b + 0.03 * np.sin(5 * c),
        {"a": UNIT, "b": UNIT, "c": UNIT},
        "a",
    ),
    "interacting": (
        lambda a, b, c, **_: 0.3 + (a - 0.5) * (b + c - 1),
        {"a": UNIT, "b": UNIT, "c": UNIT},
        "a",
    ),
    "conditional": (
        lambda kind, b, a=None, **_: 0.05 * b + (0.3 if kind == "off" else abs(np.log10(a)) / 5),
        {
            "kind": {"choices": ["off", "on", "also"]},
            "a": {"low": 1e-3, "high": 1.0, "log": True, "when": {"kind": ["on", "also"]}},
            "b": UNIT,
        },
        "a",
    ),
    "categorical": (
        lambda a, b, **_: {"w": 0.4, "x": 0.0, "y": 0.15, "z": 0.3}[a] + 0.1 * b,
        {"a": {"choices": list("wxyz")}, "b": UNIT},
        "a",
    ),
}


def planted_shares(case: str, seed: int, noise: float = 0.03) -> dict[str, float]:
    """Search one case, or with the case `none` a loss that is all noise."""
    loss, ranges, _ = PLANTED.get(case, (lambda **_: 0.0, {"a": UNIT}, ""))

    def planted(problem: MeteredProblem, _: Budget, rng: np.random.Generator, **given: Any) -> None:
        # Noise of the setting's own, which common random numbers cannot cancel.
        own = np.random.default_rng([rng.integers(2**32), *repr(given).encode()])
        problem.cost([1 + loss(**given) + noise * own.normal()])

    inert = {"idle": UNIT, "spare": {"choices": ["p", "q", "r"]}}
    config = {
        "problems": [Problem(lambda x: 1 + x[0], [Real(0, 9)], optimum=1.5)],
        "seeds": 1,
        "budget": {"evaluations": 1},
        "search": {"trials": 60, "seed": seed},
        "algorithms": [{"name": planted, **ranges, **inert}],
    }
    with TemporaryDirectory() as out:
        table = quiet_run(config, out).importance()
    return dict(zip(table["parameter"], table["importance"], strict=True))


def importance() -> None:
    for case in (*PLANTED, "none"):
        found = on_each_core(partial(planted_shares, case), SEARCH_SEEDS)
        unknown = np.mean([np.isnan(shares["a"]) for shares in found])
        first = np.mean([shares["a"] >= max(shares.values()) for shares in found])
        inert = np.mean([max(shares["idle"], shares["spare"]) > 0.1 for shares in found])
        figure(
            case,
            f"first in {first:.0%}, an inert one past 10% in {inert:.0%}, unknown {unknown:.0%}",
        )


CLAIMS = {
    "a significant lead": r"and its lead is significant",
    "better than some": r"significantly better than (all|[1-9])",
    "tuning gained": r"Tuning gained significantly",
    "the hybrid differs": r"hybrid.* is significantly|and significantly",
    "less effort": r"That is significant",
}


def null_claims(kind: str, number: int) -> list[str]:
    """Sweep algorithms that differ only in their random numbers, and list the opening's claims."""

    def darts(problem: MeteredProblem, _: Budget, rng: np.random.Generator, salt: float) -> None:
        own = np.random.default_rng([int(rng.integers(2**32)), int(salt * 1e9)])
        problem.cost(own.uniform(*problem.bounds, size=(60, problem.size)))

    def twin(
        problem: MeteredProblem, budget: Budget, rng: np.random.Generator, salt: float = 0.5
    ) -> None:
        darts(problem, budget, rng, salt)

    count, seeds = (1, 20) if kind == "one problem" else (12, 3)
    objective = (lambda x: 1 + float(x[0] > 0.3)) if kind == "ties" else (lambda x: 1 + x @ x)
    entries: list[dict[str, Any]] = [{"name": twin, "label": k, "salt": ord(k)} for k in "abc"]
    config = {
        "problems": [
            Problem(objective, [Real(0, 1)] * 2, name=f"p{k}", optimum=1) for k in range(count)
        ],
        "seeds": list(range(number * seeds, (number + 1) * seeds)),
        "budget": {"evaluations": 60 if kind == "ties" else 5},
        "algorithms": entries,
    }
    if kind == "tuning":
        entries[:] = [{"name": twin, "salt": UNIT}]
        config["search"] = {"trials": 6, "seeds": 1, "seed": number}
    with TemporaryDirectory() as out:
        data = ReportData(quiet_run(config, out).stored)
        if kind == "hybrid":
            data.algorithm_of = dict(zip("abc", ("faga", "fa", "ga"), strict=True))
        text = " ".join(findings.findings(data))
    return [claim for claim, pattern in CLAIMS.items() if re.search(pattern, text)]


def calibration() -> None:
    for kind in ("hybrid", "one problem", "ties", "tuning"):
        made = on_each_core(partial(null_claims, kind), range(NULL_SWEEPS))
        counts = Counter(claim for claims in made for claim in claims)
        figure(kind, ", ".join(f"{k} {n / NULL_SWEEPS:.1%}" for k, n in counts.items()) or "none")


def _two_rule(instance: str, seed: int, **parameters: float) -> float:
    noise = np.random.default_rng([seed, *(int(1e6 * v) for v in parameters.values())]).normal()
    return 5 + 2 * (parameters["e"] - 0.8) ** 2 + (parameters["j"] - 0.7) ** 2 + 0.1 * noise


def _first_steps(seed: int) -> set[str]:
    ranges = dict.fromkeys("abcdefghijkl", UNIT | {"default": 0.1})
    config = {
        "problems": [{"instances": [k, k + 1, k + 2], "suite": f"s{k}"} for k in (1, 4)],
        "seeds": 3,
        "search": {"runs": 500, "problems": "s1", "explain": True, "seed": seed},
        "algorithms": {"function": _two_rule} | ranges,
    }
    with TemporaryDirectory() as out:
        return set(quiet_run(config, out).ablation()["parameter"][:2])


def ablation() -> None:
    found = on_each_core(_first_steps, range(20)).count({"e", "j"})
    figure("Two ruling parameters among twelve are the first two steps", f"{found} of 20 searches")


def _report(out: Path) -> tuple[float, float]:
    """Return the seconds and the gigabytes of a report in a fresh process, imports apart."""
    code = (
        "import re, sys, time, sweep, sweep.report.page; start = time.perf_counter();"
        "sweep.load(sys.argv[1]).write_report(); print(time.perf_counter() - start,"
        r"int(re.search(r'VmHWM:\s*(\d+)', open('/proc/self/status').read())[1]) / 1e6)"
    )
    seconds, size = subprocess.check_output([sys.executable, "-c", code, out]).split()
    return float(seconds), float(size)


def size() -> None:
    with TemporaryDirectory() as folder:
        sweep.run(CONFIGS / "paper.toml", main := Path(folder, "main"), progress=False)
        usual, _ = _report(main)
        figure("the main job's report", f"{usual:.1f} s")
        for what in ("settings", "problems"):
            times = []
            for count in (1000, 10_000):
                rates = {
                    "crossover_rate": np.arange(1, 11) / 10,
                    "mutation_rate": np.arange(count / 10) / count,
                }
                entries: list[dict[str, Any]] = [{"name": "ga", **rates}]
                problems = ["f10", "weish01"]
                if what == "problems":
                    entries = [{"name": "ga"}, {"name": "fa"}, {"name": "faga"}]
                    problems = [f"pisinger(items=20, seed={k})" for k in range(count)]
                config = {"problems": problems, "seeds": 3, "budget": {"evaluations": 200}}
                quiet_run(
                    config | {"algorithms": entries}, str(out := Path(folder, f"{what}{count}"))
                )
                times.append(_report(out))
            (few, _), (many, gigabytes) = times
            growth = (
                f"{many / few:.1f} times that of 1,000, {many / usual:.1f} times the main job's"
            )
            figure(f"10,000 {what}", f"{growth}, {gigabytes:.2f} GB")


if __name__ == "__main__":
    chosen_parts(
        __doc__, {each.__name__: each for each in (importance, ablation, calibration, size)}
    )
