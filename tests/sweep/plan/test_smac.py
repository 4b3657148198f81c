"""SMAC's spaces, read through ConfigSpace."""

import io
import tomllib
import warnings

import pytest
from ConfigSpace import Configuration

import sweep
from problems import InputError
from sweep.plan.reading import convert
from tests.support import run_inline

OLD = """
@0:solver {cdcl, local} [cdcl]
restarts [1, 1000] [100]il
noise [0, 1] [0.5]
seed {0, 1} [0]
noise | @0:solver in {local}
{@0:solver=local, seed=1}
"""
NEW = """
@0:solver categorical {cdcl, local} [cdcl]
level ordinal {low, mid, high} [low]
restarts integer [1, 1000] [100] log
noise real [0, 1] [0.5]
noise | @0:solver == local || level > low
{@0:solver=local, level=high}
"""


def their_space(text):
    with warnings.catch_warnings(action="ignore"):
        from ConfigSpace.read_and_write import pcs, pcs_new

        return (pcs if text == OLD else pcs_new).read(io.StringIO(text))


def tuning(path):
    entry = {"function": lambda instance, seed, **parameters: 1.0, "space": str(path)}
    search = {"trials": 80, "seeds": 1, "sampler": "random"}
    return {"problems": {"instances": ["a"]}, "seeds": 1, "search": search, "algorithms": entry}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("text", "name"), [(OLD, "a.pcs"), (NEW, "a.PCS"), (NEW, "a.json"), (NEW, "a.yaml")]
)
def test_our_settings_are_valid_by_configspace(
    text, name, write, tmp_path, no_report, no_self_check
):
    space, path = their_space(text), write(name, text.replace("\n", "\r\n"), "utf-16")
    if name.endswith(("json", "yaml")):
        getattr(space, f"to_{name[2:]}")(path)
    trials = run_inline(tuning(path), tmp_path / "out").trials.filter(like="param_")
    rows = trials.rename(columns=lambda name: name[6:].rstrip("_")).to_dict("records")
    settings = [Configuration(space, {k: v for k, v in row.items() if v == v}) for row in rows]
    assert settings[0] == space.get_default_configuration()
    assert 10 < trials["param_noise"].count() < 70 and trials["param_restarts"].median() < 150


def test_convert_prints_a_space_and_a_space_is_no_config(write):
    path = write("solver.pcs", OLD)
    (entry,) = tomllib.loads(convert(path))["algorithms"]
    assert entry["restarts"] == {"low": 1, "high": 1000, "digits": 0, "log": True, "default": 100}
    for config in (path, write("scenario.txt", "algo = ./run\nparamfile = solver.pcs\n")):
        with pytest.raises(InputError, match=r'space = "solver\.pcs"'):
            sweep.check(config)
    with pytest.raises(InputError, match=r"bad\.pcs: ConfigSpace cannot read it"):
        sweep.check(tuning(write("bad.pcs", "x [1, 0] [5]\n")))
