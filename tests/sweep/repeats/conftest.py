import textwrap

import pytest

HEAD = """
import os, random, signal, sqlite3, subprocess, time
from pathlib import Path
import numpy as np
from problems import Problem, Real

SQUARE = [Real(-2, 2)] * 2

def norm(x):
    return float(np.abs(x).sum())

def guess(problem, budget, rng):
    while True:
        problem.cost(rng.uniform(*problem.bounds))

p = Problem(norm, SQUARE)
"""


@pytest.fixture
def own(tmp_path, monkeypatch, no_report):
    """Write own.py, which may redefine `p` and `guess`, and give a function that makes configs."""
    monkeypatch.chdir(tmp_path)

    def write(code="", **files):
        (tmp_path / "own.py").write_text(HEAD + textwrap.dedent(code))
        for name, text in files.items():
            (path := tmp_path / name.replace("__", "/").replace("_", ".")).parent.mkdir(
                exist_ok=True
            )
            path.write_text(text)
            path.chmod(0o755)
        return lambda seeds=3, **changes: {
            "problems": "own.py:p",
            "seeds": seeds,
            "budget": {"evaluations": 4},
            "algorithms": [{"name": "own.py:guess"}],
            **changes,
        }

    return write
