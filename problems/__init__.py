"""What is optimised: problem types, built-in suites and file readers."""

from problems.catalogue import load, load_all
from problems.errors import InputError, ParameterError
from problems.knapsack import Knapsack
from problems.problem import Problem
from problems.variables import Binary, Category, Choice, Integer, Permutation, Real

__all__ = [
    "Binary",
    "Category",
    "Choice",
    "InputError",
    "Integer",
    "Knapsack",
    "ParameterError",
    "Permutation",
    "Problem",
    "Real",
    "load",
    "load_all",
]
