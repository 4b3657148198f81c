"""What a user's code finds around it in a run: its modules, and generators that follow the seed."""

import random
import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import numpy as np

from faga.compiled.numba_internals import seeded_generators
from problems.user_code import escaping, process_state
from problems.user_code.loading import Source


@contextmanager
def run_context(sources: list[Source | None], seed: int) -> Iterator[None]:
    """Activate the user's modules, and seed the global generators.

    The caller's generators, and the settings of the process, are put back afterwards.
    """
    with ExitStack() as stack:
        workspaces = dict.fromkeys(source.workspace for source in sources if source)
        for workspace in workspaces:
            stack.enter_context(workspace.active())
        if not workspaces:
            stack.enter_context(process_state.confined())
        stack.callback(random.setstate, random.getstate())
        stack.callback(np.random.set_state, np.random.get_state(legacy=False))
        is_main = threading.current_thread() is threading.main_thread()
        if is_main and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
            signal.signal(signal.SIGINT, lambda *_: escaping.escape(KeyboardInterrupt()))
        random.seed(seed)
        np.random.seed([seed >> 32, seed % 2**32, 1])
        stack.enter_context(seeded_generators(seed))
        yield
