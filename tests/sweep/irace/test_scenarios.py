import tomllib

import pytest

import sweep
from problems import InputError
from sweep.plan.reading import convert
from tests.support import assert_same_results, run_inline

pytestmark = pytest.mark.usefixtures("no_report")
PARAMETERS = """
# name     switch        type   values              condition
kind       "--"          c      (as, "m m")
ants       "--ants "     i,log  (5, 100)
q0         "-Dq0="       r      (0, 1)              | kind == "as" && Name %in% c(1)
elite      "--elite "    i      (1, "min(ants, 9)") | kind != "as"
Name       ""            o      (1, 2, 3)
time.limit "--time "     c      (10)

[forbidden]
ants > 90 &
  Name == 3
[global]
digits = 2
"""
SCENARIO = """
## A comment
maxExperiments <- 60; execDir = "./arena"
trainInstancesDir = "in"
testInstancesDir = ""   # none
testInstancesFile = 'test.txt'
configurationsFile = "first.txt"
firstTest = 3
targetEvaluator = ""
targetRunnerData = NULL
"""


@pytest.fixture
def scenario(tmp_path, write):
    for folder in ("arena", "in", "in/more"):
        (tmp_path / folder).mkdir()
    for name in ("in/a.tsp", "in/more/b.tsp", "in/.hidden"):
        write(name, name)
    write("test.txt", "big --size 5  # a remark\n\n'two words'\n")
    write("parameters.txt", PARAMETERS)
    write("first.txt", 'kind ants q0 elite Name\n1 as 10 0.123 NA 1\n2 "m m" 20 NA 4 2\n')
    runner = 'mkdir c$1 || exit 1\necho "$#|$*" >>calls\nsleep $NAP 0\nrmdir c$1\necho $3 0.5\n'
    write("target-runner", runner).chmod(0o755)
    return write("scenario.txt", SCENARIO)


@pytest.mark.slow
def test_a_runner_gets_iraces_arguments_in_its_folder(scenario, tmp_path, caplog):
    results = run_inline(scenario, tmp_path / "out")
    assert "do not apply: firstTest" in caplog.text
    assert results.failures.empty and 50 < len(results.search_runs) <= 60
    assert set(results.search_runs["problem"]) == {"a", "more/b"}
    assert set(results.runs["metric_time"]) == {0.5}
    calls = [line.split(" ", 3) for line in (tmp_path / "arena/calls").read_text().splitlines()]
    seen = {(count.partition("|")[0], position, rest) for count, position, _, rest in calls}
    first = "--as --ants 10 -Dq0=0.12 1 --time 10"
    assert {
        ("11", "1", f"{tmp_path}/in/a.tsp {first}"),
        ("13", "1t", f"big --size 5 {first}"),
        ("11", "2t", f"two words {first}"),
    } <= seen
    assert any(rest.endswith("--m m --ants 20 --elite 4 2 --time 10") for *_, rest in seen)


@pytest.mark.slow
def test_the_converted_config_gives_the_same_runs(scenario, tmp_path, write):
    (tmp_path / "elsewhere").mkdir()
    run_inline(write("elsewhere/a.toml", convert(scenario)), tmp_path / "converted")
    run_inline(scenario, tmp_path / "direct")
    assert_same_results(tmp_path / "converted", tmp_path / "direct")


@pytest.mark.slow
def test_runs_at_once_never_share_an_id_and_the_winner_is_printed(
    scenario, tmp_path, monkeypatch, command, no_self_check
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("NAP", "0.03")
    code, out, err = command("run", scenario, "--workers=2")
    assert code == 0, out + err
    assert "target-runner {id} {instance_id} {seed} {instance} --" in out
    ids = [line.split()[0].partition("|")[2] for line in (tmp_path / "arena/calls").open()]
    assert len(set(ids)) == len(ids) > 50


@pytest.mark.parametrize("printed", ["echo NaN", "echo note; echo 1", "echo oops >&2; echo 1"])
def test_what_irace_takes_for_no_cost_is_none(scenario, script, tmp_path, printed):
    script("target-runner", printed)
    with pytest.raises(sweep.SweepError, match="failed alike"):
        run_inline(scenario, tmp_path / "out")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_converting_needs_no_runner_or_instances_and_takes_any_encoding(write, encoding):
    write("p.txt", '# é\r\nx\t"-x "\tr\t(0.014, 1)\r\n', encoding)
    write("no.txt", "x > 0.5 # é\r\n", encoding)
    text = 'parameterFile="p.txt"\r\nforbiddenFile="no.txt"\r\ndigits=2\r\nmaxExperiments=9 # é'
    text += '\r\ntargetRunnerLauncher="python3"\r\ntargetCmdline="--seed={seed} {instance} {bound}"'
    config = tomllib.loads(convert(path := write("s", text, encoding)))
    (entry,) = config["algorithms"]
    assert entry["x"] == {"low": 0.01, "high": 1, "digits": 2} and entry["forbidden"] == ["x > 0.5"]
    assert (
        entry["program"]["command"]
        == f"python3 {path.parent}/target-runner --seed={{seed}} {{instance}}"
    )
    assert config["problems"][0]["instances"] == f"{path.parent}/Instances"


@pytest.mark.parametrize(
    ("file", "line", "message"),
    [
        ("scenario.txt", 'targetEvaluator = "./e"', "line 11: targetEvaluator would change"),
        ("scenario.txt", "targetRunner = function(e, s) 1", "line 11: .* is R code"),
        ("scenario.txt", 'source("more.R")', "is R code"),
        ("scenario.txt", "maxExperiments = 10 * 5", "is R code"),
        ("scenario.txt", "maxExperiment = 5", "did you mean 'maxExperiments'"),
        ("scenario.txt", "maxTime = 5", "one budget"),
        ("scenario.txt", "execDir = 5", "must be a text"),
        ("scenario.txt", 'parameterFile = "absent"', "absent"),
        ("first.txt", "as 10", "first.txt: line 4: 2 values stand under 5"),
        ("parameters.txt", "digit = 3", "parameters.txt: line 15"),
    ],
)
def test_what_we_cannot_do_is_refused_by_name(scenario, tmp_path, file, line, message):
    (tmp_path / file).write_text((tmp_path / file).read_text() + line)
    with pytest.raises(InputError, match=message):
        sweep.check(scenario)
