"""The register of built-in algorithms."""

from faga.adaptive.search import FAGA_ADAPTIVE
from faga.common.interface import Builtin
from faga.knapsack.beam.search import BEAM
from faga.knapsack.dp.search import DP
from faga.knapsack.highs import HIGHS
from faga.knapsack.repair.search import FAGA_REPAIR
from faga.paper.runner import FA, FAGA, FAGA_2019, GA
from faga.pareto.search import FAGA_PARETO
from problems.errors import unknown

BUILTINS = {
    each.name: each
    for each in (FA, GA, FAGA, FAGA_2019, FAGA_ADAPTIVE, FAGA_PARETO, FAGA_REPAIR, DP, BEAM, HIGHS)
}


def builtin(name: str) -> Builtin:
    if name.lower() not in BUILTINS:
        raise unknown("algorithm", name, BUILTINS)
    return BUILTINS[name.lower()]
