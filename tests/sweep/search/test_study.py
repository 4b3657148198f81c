"""The study that a search leaves is the one that drove it, under any of Optuna's samplers."""

import optuna
import pytest
from optuna import samplers
from optuna.storages import JournalStorage
from optuna.storages.journal import JournalFileBackend

import sweep
from problems import InputError
from tests.support import run_inline

pytestmark = [
    pytest.mark.usefixtures("no_report", "no_self_check"),
    pytest.mark.filterwarnings("ignore::optuna.exceptions.ExperimentalWarning"),
]
THIRDS = {"low": 0.0, "high": 1.0, "step": 1 / 3, "default": 0.0}
UNIT = {"low": 0.0, "high": 1.0, "default": 0.5}


def bowl(instance, seed, a=0.5, b=0.5, c=0.5, d=0.5):
    return (a - 0.9) ** 2 + (b - 0.1) ** 2 + seed * 7919 % 101 / 1e4


def searching(space, **search):
    algorithm = {"function": bowl, "label": "f"} | space
    return {
        "problems": {"instances": [1, 2]},
        "seeds": 2,
        "search": search,
        "algorithms": algorithm,
    }


def study_in(folder):
    storage = JournalStorage(JournalFileBackend(str(folder / "study.log")))
    return optuna.load_study(study_name=None, storage=storage)


def test_the_study_has_the_values_that_ran_and_our_choice_as_its_best(tmp_path):
    trials = run_inline(searching({"a": THIRDS, "b": UNIT}, trials=30), tmp_path).trials
    study = study_in(tmp_path)
    assert len(trials) == 30 and study.best_trial.number == trials.query("chosen")["trial"].item()
    assert [trial.state.name.lower() for trial in study.trials] == trials["state"].tolist()
    for name in "ab":
        values = [trial.params[name] for trial in study.trials]
        assert values == pytest.approx(trials[f"param_{name}"].tolist())


def test_parameters_without_an_effect_keep_their_defaults(tmp_path):
    results = run_inline(searching(dict.fromkeys("abcd", UNIT), runs=400), tmp_path)
    chosen = results.trials.query("chosen").iloc[0]
    assert chosen["param_a"] > 0.7 and chosen["param_b"] < 0.3
    assert (chosen["param_c"], chosen["param_d"]) == (0.5, 0.5)


@pytest.mark.parametrize(
    "make",
    [lambda grid: samplers.GridSampler(grid, seed=0), lambda _: samplers.BruteForceSampler()],
)
def test_an_exhaustive_sampler_tries_every_setting(make, tmp_path):
    grid = {"a": [0.1, 0.5, 0.9], "b": [0.1, 0.5]}
    space = {name: {"choices": values} for name, values in grid.items()}
    trials = run_inline(searching(space, trials=40, sampler=make(grid)), tmp_path).trials
    assert len(trials.drop_duplicates(["param_a", "param_b"])) == 6 and len(trials) < 10
    assert trials.query("chosen")[["param_a", "param_b"]].values.tolist() == [[0.9, 0.1]]


def test_a_partly_fixed_sampler_keeps_its_value(tmp_path):
    sampler = samplers.PartialFixedSampler({"b": 0.25}, samplers.RandomSampler(0))
    source = searching({"a": UNIT, "b": UNIT}, trials=12, sampler=sampler)
    assert set(run_inline(source, tmp_path).trials["param_b"][1:]) == {0.25}


@pytest.mark.parametrize(
    "sampler",
    [
        "cmaes",
        samplers.NSGAIISampler(population_size=8, seed=0),
        lambda: samplers.NSGAIIISampler(population_size=8, seed=0),
    ],
)
def test_an_evolving_sampler_moves_toward_the_optimum(sampler, tmp_path):
    source = searching({"a": UNIT, "b": UNIT}, trials=100, seeds=1, sampler=sampler)
    trials = run_inline(source, tmp_path).trials
    distances = (trials["param_a"] - 0.9).abs() + (trials["param_b"] - 0.1).abs()
    assert distances[-30:].median() < 0.6 * distances[:16].median()


def test_a_samplers_error_is_a_clear_message(tmp_path):
    sampler = samplers.GridSampler({"a": [0.1, 0.9]})
    with pytest.raises(
        InputError, match=r"(?s)search.sampler failed.*b, is not found in the given grid"
    ):
        run_inline(searching({"a": UNIT, "b": UNIT}, trials=8, sampler=sampler), tmp_path)


def test_the_model_serves_a_plain_study():
    def objective(trial):
        width = trial.suggest_float("width", 0.01, 100, log=True)
        return -abs(width - 3) - (trial.suggest_categorical("shape", ["a", "b", "c"]) != "b")

    study = optuna.create_study(sampler=sweep.ModelSampler(seed=1), direction="maximize")
    study.optimize(objective, n_trials=50)
    assert study.best_params["shape"] == "b" and study.best_value > -0.5
