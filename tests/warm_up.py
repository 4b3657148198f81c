"""Compiles the kernels, on two cores, so that the tests' processes do not each do it again."""

from concurrent.futures import ProcessPoolExecutor

import faga

RUNS = [
    ("sphere", "faga-adaptive"),
    ("zdt1", "faga-pareto"),
    ("sphere", "faga"),
    ("weish01", "faga"),
    ("tour", "faga"),
    ("tour", "faga-adaptive"),
    ("weish01", "faga-repair"),
    ("weish01", "beam"),
    ("f10", "dp"),
]


def run(problem, algorithm):
    faga.solve(problem, algorithm, evaluations=2000, stop_at_optimum=False)


if __name__ == "__main__":
    with ProcessPoolExecutor(2) as pool:
        list(pool.map(run, *zip(*RUNS, strict=True)))
