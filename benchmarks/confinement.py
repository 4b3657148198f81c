"""What confining, watching and checking users' code add to a sweep of 10 ms runs."""

import time
from contextlib import ExitStack, nullcontext
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from unittest import mock

import sweep
from benchmarks.common import figure
from problems.user_code import process_state
from sweep.engine.ray_session import ray_session
from sweep.engine.worker import Worker
from sweep.repeats.self_check import SelfCheck

RUNS, REPEATS = 3000, 3
CODE = """
import time
from problems import Problem, Real

bowl = Problem(lambda x: float(x @ x), [Real(-5, 5)] * 4)

def spin(problem, budget, rng):
    until = time.process_time() + 0.01
    problem.cost(rng.uniform(*problem.bounds))
    while time.process_time() < until:
        pass
"""


def seconds(is_guarded: bool, **options: object) -> float:
    """Time a whole sweep. With no guards, it is inline and has the three mechanisms taken out."""
    with TemporaryDirectory() as folder, ExitStack() as stack:
        (code := Path(folder, "own.py")).write_text(CODE)
        if not is_guarded:
            stack.enter_context(mock.patch.object(Worker, "_watching", lambda *_: nullcontext))
            stack.enter_context(
                mock.patch.object(process_state, "confined", lambda *_: nullcontext())
            )
            stack.enter_context(mock.patch.object(SelfCheck, "at_the_end", lambda *_: None))
        config = {
            "problems": f"{code}:bowl",
            "seeds": RUNS,
            "budget": {"evaluations": 1},
            "algorithms": [{"name": f"{code}:spin"}],
        }
        started = time.perf_counter()
        sweep.run(config, Path(folder, "out"), progress=False, **options)  # type: ignore[arg-type]
        return time.perf_counter() - started


def main() -> None:
    with ray_session(None, 1):  # so that Ray's own start is on neither side
        times = [
            (seconds(False, inline=True), seconds(True, inline=True), seconds(True, workers=1))
            for _ in range(REPEATS)
        ]
    figure("inline", f"{median(inline / bare - 1 for bare, inline, _ in times):+.1%}")
    figure("on one actor", f"{median(actor / bare - 1 for bare, _, actor in times):+.1%}")


if __name__ == "__main__":
    main()
