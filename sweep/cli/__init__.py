"""The `faga-sweep` command. It only parses and prints."""

import atexit
import gc
import io
import logging
import sys
from collections.abc import Sequence

from sweep.errors import BAD_INPUT, FAILED, WINDOWS, SweepError


class _Warnings(logging.Handler):
    """Prints each warning once, to the current standard error, which the progress bar replaces."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self._seen: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        if (message := record.getMessage()) not in self._seen:
            print(f"warning: {message}", file=sys.stderr)
        self._seen.add(message)


def main(arguments: Sequence[str] | None = None) -> None:
    if sys.platform == "win32":
        sys.exit(f"error: {WINDOWS}")
    gc.set_threshold(50_000)  # imports make many objects and no garbage
    from problems.errors import InputError
    from sweep.cli.commands import app
    from sweep.cli.irace_options import in_our_terms

    if isinstance(sys.stdout, io.TextIOWrapper):  # the terminal may lack a name's letters
        sys.stdout.reconfigure(errors="backslashreplace")
    atexit.register(gc.freeze)  # a last collection over all the libraries would only delay the exit
    handler = _Warnings()
    for package in ("problems", "faga", "sweep"):
        logging.getLogger(package).handlers = [handler]
    try:
        app(in_our_terms(sys.argv[1:] if arguments is None else arguments), prog_name="faga-sweep")
    except (InputError, SweepError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(BAD_INPUT if isinstance(error, InputError) else FAILED)
