"""How many small faults the tests catch. Faults are made at random, in a copy of the project.

Coverage says which tests run each line. A fault is tried with those, nearest first, and then with
the tests of its folder, until a time limit. The figure is therefore a lower bound. Read the
survivors, since some faults change nothing. It takes about half an hour.
"""

import argparse
import ast
import os
import random
import re
import shutil
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.common import note

ROOT, PACKAGES = Path(__file__).parents[1], ("problems", "faga", "sweep")
MOST_TESTS, TIME_LIMIT = 120, 90
HANG_SECONDS = 60
POINTS = "tests/faga/test_every_step.py::test_each_point_changes_only_with_the_revision"
PACKINGS = "tests/faga/test_every_step.py::test_each_packing_changes_only_with_the_revision"
PINS = {
    "adaptive": [f"{POINTS}[faga-adaptive]"],
    "pareto": [f"{POINTS}[faga-pareto]", f"{PACKINGS}[faga-pareto]"],
    "knapsack": [f"{PACKINGS}[{name}]" for name in ("beam", "dp", "faga-repair")],
    "suites": ["tests/problems/suites"],
    **{name: ["tests/faga/test_every_step.py"] for name in ("paper", "common", "compiled")},
}
"""By folder: the tests that pin what its compiled code does."""
SWAPS: dict[type, type] = {
    **{ast.Add: ast.Sub, ast.Sub: ast.Add, ast.Mult: ast.Div, ast.Div: ast.Mult},
    **{ast.Lt: ast.GtE, ast.Gt: ast.LtE, ast.LtE: ast.Gt, ast.GtE: ast.Lt},
    **{ast.Eq: ast.NotEq, ast.NotEq: ast.Eq, ast.In: ast.NotIn, ast.NotIn: ast.In},
    **{ast.And: ast.Or, ast.Or: ast.And},
}


def faults(tree: ast.AST) -> Iterator[tuple[ast.expr, ast.expr]]:
    """Yield each operation within a function, with the same under the opposite operator."""
    functions = (node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef))
    for node in dict.fromkeys(each for function in functions for each in ast.walk(function)):
        if isinstance(node, ast.BinOp) and type(node.op) in SWAPS:
            yield node, ast.BinOp(node.left, SWAPS[type(node.op)](), node.right)
        elif isinstance(node, ast.BoolOp):
            yield node, ast.BoolOp(SWAPS[type(node.op)](), node.values)
        elif isinstance(node, ast.Compare) and type(node.ops[0]) in SWAPS:
            signs = [SWAPS[type(node.ops[0])](), *node.ops[1:]]
            yield node, ast.Compare(node.left, signs, node.comparators)
        elif isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Not):
            yield node, node.operand


def with_fault(source: bytes, old: ast.expr, new: ast.expr) -> bytes:
    lines = source.splitlines(keepends=True)
    start = sum(map(len, lines[: old.lineno - 1])) + old.col_offset
    end = sum(map(len, lines[: (old.end_lineno or 0) - 1])) + (old.end_col_offset or 0)
    return source[:start] + f"({ast.unparse(new)})".encode() + source[end:]


def tests_for(path: Path, line: int, coverage: Path, rng: random.Random) -> list[str]:
    """Return the nearest tests that run a line; or the pins, as compiled code leaves no trace."""
    from coverage import CoverageData

    (data := CoverageData(str(coverage))).read()
    file = next((name for name in data.measured_files() if name.endswith(f"/{path}")), "")
    contexts = data.contexts_by_lineno(file).get(line, [])
    names = sorted({each.rpartition("|")[0].partition("@")[0] for each in contexts} - {""})
    by_function = {name.partition("[")[0]: name for name in rng.sample(names, len(names))}
    chosen = list(dict.fromkeys([*by_function.values(), *names]))
    hints = path.stem, "test_every_step", "test_pins", f"/{path.parent.name}/", "test_approved"
    chosen.sort(key=lambda name: [hint not in name.partition("::")[0] for hint in hints])
    return [*([] if chosen else PINS.get(path.parts[1], [])), *chosen[:MOST_TESTS]]


def run_tests(copy: Path, tests: list[str]) -> tuple[int, str]:
    """Run tests until one fails or the time is up. Return the exit code and the last test."""
    command = ["timeout", "-k5", str(TIME_LIMIT), sys.executable, "-m", "pytest", "-xv"]
    command += [f"-ofaulthandler_timeout={HANG_SECONDS}", "-ofaulthandler_exit_on_timeout=true"]
    command += ["--tb=no", "-rN", "--keep-duplicates", *tests]
    environment = os.environ | {"PYTHONPATH": str(copy)}
    done = subprocess.run(command, cwd=copy, env=environment, capture_output=True, text=True)
    begun = re.findall(r"(?m)^(tests/\S+::\w+)", done.stdout)
    return done.returncode, begun[-1] if begun else tests[0]


def caught_by(copy: Path, path: Path, faulty: bytes, tests: list[str]) -> str:
    """Return a test that fails with the fault and passes without it, if one does in time.

    The tests of the file's own folder come last.
    """
    mirrors = (folder for folder in Path("tests", path).parents if (copy / folder).exists())
    (copy / path).write_bytes(faulty)
    code, test = run_tests(copy, [*tests, str(next(mirrors))])
    shutil.copy(ROOT / path, copy / path)
    if code in (0, 124, 137):  # all passed, or the time is up
        return ""
    return "" if run_tests(copy, [test])[0] else test


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("coverage", type=Path, help="from pytest --cov --cov-context=test")
    parser.add_argument("--faults", type=int, default=50)
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    rng, caught = random.Random(given.seed), 0
    files = [path.relative_to(ROOT) for each in PACKAGES for path in (ROOT / each).rglob("*.py")]
    places = [
        (k, *each) for k in sorted(files) for each in faults(ast.parse((ROOT / k).read_text()))
    ]
    folders = sorted({path.parts[:2] if path.parts[2:] else path.parts[:1] for path, *_ in places})
    rng.shuffle(folders)
    with TemporaryDirectory() as folder:
        copy = shutil.copytree(ROOT, Path(folder, "copy"), True, shutil.ignore_patterns(".*"))
        for number in range(given.faults):
            here = folders[number % len(folders)]
            path, old, new = rng.choice(
                [each for each in places if each[0].parent.parts[:2] == here]
            )
            faulty = with_fault((ROOT / path).read_bytes(), old, new)
            tests = tests_for(path, old.lineno, given.coverage, rng)
            caught += bool(test := caught_by(copy, path, faulty, tests))
            verdict = f"caught by {test}" if test else "MISSED"
            note(f"{verdict}: {path}:{old.lineno}: {ast.unparse(new):.80}")
    note(f"{caught} of {given.faults} caught")


if __name__ == "__main__":
    main()
