"""What is optimised: problem types, built-in suites and file readers."""

from problems.catalogue import load, load_all
from problems.errors import InputError
from problems.knapsack import Knapsack
from problems.problem import Binary, Category, Choice, Integer, Problem, Real

__all__ = [
    "Binary",
    "Category",
    "Choice",
    "InputError",
    "Integer",
    "Knapsack",
    "Problem",
    "Real",
    "load",
    "load_all",
]
