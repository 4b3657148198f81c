import csv

import pandas as pd
import pytest

from tests.support import ROOT, config, run_inline

pytestmark = pytest.mark.slow


def test_fronts_are_stored_tuned_for_and_reported(tmp_path, write):
    bag = write("bag.in", "3 2\n4\n2 4 1\n3 1 4\n4 3 3\n3\n4 1\n3 3\n1 4\n")
    entries = [
        {"name": "faga-pareto", "firefly_rate": {"low": 0.0, "high": 1.0}},
        {"name": f"{ROOT}/configs/rivals.py:nsga2", "population": 20},
    ]
    source = config(problems=[str(bag), "zdt3"], seeds=2, algorithms=entries, search={"trials": 3})
    results = run_inline(source | {"budget": {"evaluations": 600}}, tmp_path / "out")
    runs, points = pd.read_parquet(tmp_path / "out/runs"), results.fronts
    assert (
        runs.query("problem == 'bag'")["hit"].all() and len(points) == runs["front"].map(len).sum()
    )
    first = points.query("problem == 'zdt3'")
    assert (first["objective_1"] == first["solution"].str[0]).all()
    page = (tmp_path / "out/report.html").read_text()
    assert all(title in page for title in ("IGD+", "The fronts", "Attainment surfaces"))


def test_solve_prints_a_front_and_writes_it(write, tmp_path, command):
    table = write("a.csv", "name,kg,return,impact\n=a,2,4,1\nb,3,1,4\nc,4,3,3\n")
    words = ["--profit=return", "--profit=impact", "--capacity=4", f"--front={tmp_path}/front.csv"]
    assert "return  impact" in command("solve", table, "--evaluations=500", *words)[1]
    head, *rows = csv.reader((tmp_path / "front.csv").read_text().splitlines())
    assert head == ["return", "impact", "'=a", "b", "c"]
    assert rows == [["4.0", "1.0", *"100"], ["3.0", "3.0", *"001"], ["1.0", "4.0", *"010"]]
