"""Keeps Matplotlib importable in a process that has loaded minionpy, as a sweep on CEC has.

Where both were built with the same pybind11, minionpy turns Matplotlib's AttributeError into a
RuntimeError. Python asks `ft2font` for its `__path__` at each `from ... import`, and then fails.
So that name is given a value, which must happen before Matplotlib's figures are imported.
"""

from matplotlib import ft2font

vars(ft2font).setdefault("__path__", [])
