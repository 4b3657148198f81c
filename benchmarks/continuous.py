"""`faga`, tuned per problem, against the paper's figures for the functions and the designs."""

from statistics import mean
from tempfile import TemporaryDirectory
from typing import Any

import faga
import problems
import sweep
from benchmarks.common import CONFIGS, SEEDS, figure, note
from problems.suites import published

PAPER = published.faga_figures("mean")


def mean_value(problem: Any, like: Any) -> float:
    """Of a variant of a problem, with the setting and the budget of that problem's run."""
    given = like.dropna().filter(regex="^param_").rename(lambda key: key.removeprefix("param_"))
    options = {"evaluations": int(like["evaluations"]), "stop_at_optimum": False, **given}
    values = [faga.solve(problem, "faga", seed=seed, **options).best_value for seed in SEEDS]
    return mean(float("inf") if value is None else value for value in values)


def spring_with_the_papers_wire() -> problems.Problem:
    """The paper's text fixes the wire at the diameter of the optimum."""
    spring: Any = problems.load("spring")
    variables = [problems.Choice([0.283]), *spring.variables[1:]]
    return problems.Problem(spring.objective, variables, inequalities=spring.inequalities)


def main() -> None:
    for suite in ("design", "functions"):
        with TemporaryDirectory() as out:
            results = sweep.run(CONFIGS / f"{suite}.toml", out, inline=True, progress=False)
            summary = results.summary.query("algorithm == 'faga'")
            runs = results.runs.query("algorithm == 'faga'").groupby("problem").first()
        for row in summary.itertuples():
            name = row.problem
            if suite == "design":
                gap = row.best / row.optimum - 1
                figure(f"{name}, best", f"{row.best:.7g}, gap {gap:.1e}")
            measured = f"{row.mean:.7g}, {row.feasible} of {row.runs} feasible"
            figure(f"{name}, mean", f"{measured}; the paper's is {PAPER.get(name, 'not given')}")
            if suite == "functions":
                note(f"shifted: {mean_value(f'{name}(shift=1)', runs.loc[name]):.3g}")
            if name == "spring":
                fixed = mean_value(spring_with_the_papers_wire(), runs.loc[name])
                note(f"with the wire fixed at 0.283, as in the paper: {fixed:.7g}")


if __name__ == "__main__":
    main()
