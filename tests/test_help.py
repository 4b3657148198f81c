"""What help() shows of the public names is complete, and its examples run."""

import doctest
import inspect
from pathlib import Path

import numpy as np
import pytest

import faga
import problems
import sweep


def public():
    for package in (problems, faga, sweep):
        for name in package.__all__:
            yield name, (value := getattr(package, name))
            for key, member in inspect.getmembers(value, inspect.isfunction):
                if not key.startswith("_") and name != "ModelSampler":  # only a study calls those
                    yield f"{name}.{key}", member


PUBLIC = dict(public())
MADE_BY_US = ("MeteredProblem", "Results")


@pytest.mark.parametrize("name", PUBLIC)
def test_every_parameter_and_return_value_is_described(name):
    value, text = PUBLIC[name], inspect.getdoc(PUBLIC[name])
    assert ">>>" in text
    if name not in MADE_BY_US and not name.endswith("Error"):
        signature = inspect.signature(value)
        assert [key for key in signature.parameters if f"{key}:" not in text] in ([], ["self"])
        assert inspect.isclass(value) or signature.return_annotation is None or "Returns:" in text


@pytest.mark.slow
def test_the_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"faga": faga, "problems": problems, "sweep": sweep, "np": np, "Path": Path}
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS)
    # The first two make the `config` and the `results` that others use.
    for name in dict.fromkeys(["run", "Results", *PUBLIC]):
        test = doctest.DocTestParser().get_doctest(inspect.getdoc(PUBLIC[name]), names, name, "", 0)
        runner.run(test, clear_globs=False)
        names |= {key: test.globs[key] for key in ("config", "results") if key in test.globs}
    assert runner.tries > len(PUBLIC) and not runner.failures
