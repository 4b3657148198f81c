"""The shipped adapters run a library's method by name, and pass on its parameters."""

import pytest

import faga
from tests.support import ROOT

RIVALS = [
    ("scipy", "differential_evolution", {"mutation": 0.3}),
    ("scipy", "dual_annealing", {"no_local_search": True}),
    ("scipy", "Nelder-Mead", {"adaptive": True}),
    ("niapy", "GreyWolfOptimizer", {"population_size": 12}),
    ("pymoo", "DE", {"pop_size": 20}),
    ("minionpy", "ARRDE", {"population_size": 9}),
    ("minionpy", "LSHADE", {"population_size": 9}),
    ("pycma", "BIPOP", {"popsize": 20}),
]


def solved(library, **parameters):
    adapter = f"{ROOT}/configs/rivals.py:{library}"
    return faga.solve("sphere(dimensions=4, shift=1)", adapter, evaluations=1000, **parameters)


@pytest.mark.slow
@pytest.mark.parametrize(("library", "method", "change"), RIVALS)
def test_a_rival_follows_the_seed_and_its_parameters(library, method, change):
    usual, again, changed = (solved(library, method=method, **given) for given in ({}, {}, change))
    assert usual.trace_values.tolist() == again.trace_values.tolist()
    assert usual.trace_values.tolist() != changed.trace_values.tolist()
    assert usual.best_value < usual.trace_values[0] / 10
