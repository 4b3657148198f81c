"""What a user's code finds around it in a run: its modules, and generators that follow the seed."""

import random
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import numpy as np
from numba import _helperlib

from problems.user_code.loading import Source


@contextmanager
def run_context(sources: list[Source | None], seed: int) -> Iterator[None]:
    """Activate the user's modules, and seed the global generators.

    The caller's generators are put back afterwards.
    """
    numbas = _helperlib.rnd_get_np_state_ptr(), _helperlib.rnd_get_py_state_ptr()
    with ExitStack() as stack:
        for workspace in dict.fromkeys(source.workspace for source in sources if source):
            stack.enter_context(workspace.active())
        stack.callback(random.setstate, random.getstate())
        stack.callback(np.random.set_state, np.random.get_state(legacy=False))
        random.seed(seed)
        np.random.seed([seed >> 32, seed % 2**32, 1])
        for k, state in enumerate(numbas):
            stack.callback(_helperlib.rnd_set_state, state, _helperlib.rnd_get_state(state))
            _helperlib.rnd_seed(state, (seed >> 32 * k) % 2**32)
        yield
