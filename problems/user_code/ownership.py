"""Which code is the user's own, as against ours and what is installed."""

import site
import sys
import sysconfig
import traceback
from functools import lru_cache
from pathlib import Path
from types import ModuleType

OUR_PACKAGES = ("problems", "faga", "sweep")
_OURS = tuple(f"{Path(__file__).parents[2] / package}/" for package in OUR_PACKAGES)
_INSTALLED = tuple(
    str(path)
    for folder in (
        sysconfig.get_path("stdlib"),
        *site.getsitepackages(),
        site.getusersitepackages(),
    )
    for path in (Path(folder), Path(folder).resolve())
)


def is_our_file(file: str) -> bool:
    return file.startswith(_OURS)


@lru_cache(maxsize=10_000)
def is_own_file(file: str) -> bool:
    """Return whether a file is the user's: neither ours nor installed."""
    is_packaged = "/site-packages/" in file or "/dist-packages/" in file
    return not (is_packaged or file.startswith((*_INSTALLED, *_OURS, "<frozen")))


def is_own_module(module: object) -> bool:
    """Return whether the module is the user's.

    A script's or a notebook's `__main__` is, and so is a folder without `__init__.py`.
    """
    names = getattr(module, "__dict__", {})
    file = names.get("__file__") or next(iter(names.get("__path__", ())), None)
    return is_own_file(file) if isinstance(file, str) else names.get("__name__") == "__main__"


def own_modules() -> dict[str, ModuleType]:
    """Return the user's modules that are loaded, and could be loaded again."""
    return {
        key: module
        for key, module in list(sys.modules.items())
        if key.partition(".")[0] not in (*OUR_PACKAGES, "__main__", "__mp_main__")
        and type(module) is ModuleType
        and is_own_module(module)
        and (
            not (file := vars(module).get("__file__"))
            or (file.endswith(".py") and Path(file).is_file())
        )
    }


def users_traceback(error: BaseException) -> str:
    """Return the traceback from the first frame that is not ours, or the last frame if all are."""
    described = traceback.TracebackException.from_exception(error)
    while len(described.stack) > 1 and described.stack[0].filename.startswith((*_OURS, "<")):
        del described.stack[0]
    return "".join(described.format()).rstrip()
