import pytest

from tests.support import config, run_inline

pytestmark = pytest.mark.usefixtures("no_report")


def test_one_proof_scores_every_setting(tmp_path):
    algorithms = [{"name": name} for name in ("dp", "faga-repair", "ga")]
    source = config(problems="pisinger(items=60)", budget={"evaluations": 2000})
    assert (
        run_inline(source | {"algorithms": algorithms[2:]}, tmp_path).summary["hits"].isna().all()
    )
    results = run_inline(source | {"algorithms": algorithms}, tmp_path)
    summary, optimum = results.summary.set_index("setting"), results.runs["best_value"].max()
    assert (summary["optimum"] == optimum).all()
    assert summary.loc[["dp", "faga-repair", "ga"], "hit_rate"].tolist() == [1, 1, 0]
    assert summary.loc["ga", "mean_gap"] == pytest.approx(1 - summary.loc["ga", "mean"] / optimum)
    assert summary.loc["faga-repair", "expected_evaluations"] < 2000
