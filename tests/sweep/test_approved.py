"""All that a few sweeps print, report and draw, against texts in `approved/` that we have read.

Other tests say that a figure is right. These notice when anything changes that nobody meant to.
After a change that you did mean, run them with APPROVE=1, and read the difference in git.
"""

import base64
import html
import itertools
import os
import re
from importlib.metadata import version
from pathlib import Path

import pytest

import sweep
from problems.digest import digest_of
from tests.support import has_the_pinned_arithmetic

pytestmark = pytest.mark.slow
OWN = """
from problems import Category, Integer, Problem, Real

def simulate(p):
    mass = p["width"] * p["ribs"] + len(p["alloy"])
    bend = 3 - p["width"] * p["ribs"] ** 2
    return {"value": mass, "inequalities": {"bend": bend}, "cost": 2 * mass}

alloy = Category(["tin", "steel"])
variables = {"width": Real(0.1, 10, log=True), "ribs": Integer(1, 4), "alloy": alloy}
bracket = Problem(simulate, variables, name="bracket", expensive=True)

def darts(problem, budget, rng, luck=0.0):
    assert rng.random() >= luck, "out of luck"
    while True:
        problem.cost(rng.uniform(*problem.bounds))

def solver(instance, seed, speed=1.0, rule="plain", depth=None):
    from faga.compiled import clock
    for _ in range(int(int(instance) * (3 + seed % 3) / speed + (depth or 5))):
        clock.now()
    return 1
"""
KNAPSACKS = """
problems = ["f10", "f16", "f20", "weish01", "weish07", "weish20"]
seeds = 6
budget = { evaluations = 400, stop_at_optimum = true }
search = { runs = 160, problems = ["f16", "weish07"], explain = true, elites = 2 }

[[algorithms]]
name = "faga"
population = { low = 2, high = 40, log = true, default = 40 }
mutation_rate = { low = 0.01, high = 0.4, default = 0.4 }
offspring = { low = 1, high = "2 * population", when = "population > 3" }

[[algorithms]]
name = "ga"
population = [5, 30]
mutation_rate = [0.02, 0.3]

[[algorithms]]
name = "fa"
"""
FUNCTIONS = """
problems = ["sphere(dimensions=3)", "rastrigin(dimensions=3, shift=1)", "spring", "own.py:bracket"]
seeds = 6
budget = { evaluations = 30, checkpoints = [10] }
report = { against = "fa", statistics = ["best", "median", "worst"] }
algorithms = [{ name = "fa", population = 5 }, { name = "own.py:darts", luck = 0.2 }]
"""
FRONTS = """
problems = ["zdt1(dimensions=4)", "dtlz2(dimensions=4)"]
seeds = 3
budget = { evaluations = 500 }
algorithms = { name = "faga-pareto", firefly_rate = [0.1, 0.9] }
"""
TIMES = """
problems = { instances = [1, 2, 3, 4, 5, 6] }
seeds = 2
budget = { seconds = 0.05 }
search = { runs = 120, seconds = 1.5, score = "seconds" }

[[algorithms]]
function = "own.py:solver"
speed = { low = 0.2, high = 5.0, log = true, default = 0.5 }
rule = { choices = ["plain", "deep"] }
depth = { low = 1, high = 9, when = "rule == 'deep'" }
"""
ITEMS = "name,value,joy,weight\ntent,60,3,10\nstove,100,1,20\nrope,120,5,29\ncapacity,,,50\n"
TABLES = """
summary aggregates trials checkpoints ranking friedman pairwise per_problem win_tie_loss intervals
importance ablation sensitivity run_times
"""
SWEEP = ["check s.toml", "run s.toml --inline", "status results/s"]
CASES = {
    "knapsacks": (
        KNAPSACKS,
        [*SWEEP, "run s.toml --inline --set seeds=7", "verify s.toml --runs 3"],
    ),
    "functions": (FUNCTIONS, SWEEP),
    "fronts": (FRONTS, SWEEP),
    "times": (TIMES, SWEEP),
    "solve": (
        "",
        [
            "solve weish20 --evaluations 200",
            "solve items.csv --profit value --ignore joy --algorithm dp",
            "solve items.csv --profit value --profit joy --evaluations 300 --front front.csv",
            "solve spring --evaluations 300 --json",
            "solve pressure-vessel --evaluations 1",
            "solve own.py:bracket --evaluations 20 --inline --start width=9,ribs=2,alloy=tin",
            "solve own.py:bracket --evaluations 24 --inline --start width=9,ribs=2,alloy=tin",
            "problems",
        ],
    ),
}


def drawn(svg):
    """Return a figure's texts, and a hash of its shapes to a tenth of a point."""
    svg = re.sub(r"(?s)<metadata>.*</metadata>|base64,[^\"]*|\b[a-z]+[0-9a-f]{10}\b", "", svg)
    shapes = re.sub(r"-?\d+\.\d+", lambda number: f"{round(float(number[0]), 1) + 0.0}", svg)
    texts = dict.fromkeys(re.findall(r">([^<>]+)</text>", svg))
    return f"\n[figure {digest_of(shapes)[:12]}] {' | '.join(texts)}\n"


def as_text(page):
    page = re.sub(r"(?s)<style.*</style>|<footer.*</footer>", "", page)
    page = re.sub(r"\s*\n\s*", " ", page)
    page = re.sub(
        r'<img[^>]*base64,([^"]*)"[^>]*>', lambda m: drawn(base64.b64decode(m[1]).decode()), page
    )
    page = re.sub(r"</(tr|p|li|h\d|summary|figcaption)>", "\n", page)
    page = re.sub(r"<[^>]*>", "", re.sub(r"</t[dh]>", " | ", page))
    lines = (" ".join(line.split()) for line in html.unescape(page).splitlines())
    return "".join(f"{line}\n" for line in lines if line)


def tables(folder):
    """Yield a hash of each table that Python gets, which has more digits than the report shows."""
    results = sweep.load(folder)
    for name in TABLES.split():
        table = found() if callable(found := getattr(results, name)) else found
        table = table.drop(columns=["cpu_seconds", "peak_memory"], errors="ignore")
        digest = digest_of(table.to_csv(float_format="%.8g"))[:12]
        yield f"[table {digest}] {name}: {len(table)} rows\n"


@pytest.mark.parametrize("name", CASES)
def test_what_users_see_changes_only_on_purpose(name, project, monkeypatch, command):
    if not has_the_pinned_arithmetic("matplotlib", "optuna", "pandas", "rich"):
        pytest.skip("other versions of the libraries round and draw otherwise")
    config, commands = CASES[name]
    project({"s.toml": config, "own.py": OWN, "items.csv": ITEMS})
    ticks = itertools.count()
    monkeypatch.setattr("faga.compiled.clock.now", lambda: next(ticks) / 1024)
    monkeypatch.setattr("sweep.targets.run_clock.now", itertools.count().__next__)
    monkeypatch.setenv("COLUMNS", "120")
    seen = ""
    for line in commands:
        code, out, _ = command(*line.split())
        seen += f"$ faga-sweep {line}\n{out}[exit {code}]\n\n"
    for path in sorted([*Path().glob("results/*/best.toml"), *Path().glob("front.csv")]):
        seen += f"# {path}\n{path.read_text()}\n"
    for path in Path().glob("results/*/report.html"):
        seen += as_text(path.read_text()) + "".join(tables(path.parent))
    seen = seen.replace(str(Path.cwd()), ".").replace(f"sweep {version('faga-sweep')}", "sweep")
    approved = Path(__file__).with_name("approved") / f"{name}.txt"
    if os.environ.get("APPROVE"):
        approved.write_text(seen)
    assert seen.splitlines() == approved.read_text().splitlines()
