"""How it is optimised: the firefly and genetic operators, and the algorithms built from them."""

from faga.optimizer import Optimizer
from faga.result import Result
from faga.solver import solve
from faga.user.meter import MeteredProblem
from problems.budget import Budget

__all__ = ["Budget", "MeteredProblem", "Optimizer", "Result", "solve"]
