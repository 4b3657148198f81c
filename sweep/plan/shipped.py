"""The configs that come with the package."""

import shutil
from pathlib import Path

from problems.errors import InputError


def init(folder: str | Path = "configs") -> dict[Path, bool]:
    """Copy the shipped configs into a folder. No file is overwritten.

    Args:
        folder: Where to put them.

    Returns:
        For each path, whether it was written.

    Raises:
        InputError: The folder cannot be written to.

    Example:
        >>> sweep.init("configs")[Path("configs/paper.toml")]
        True
    """
    package = Path(__file__).parents[1]
    # A wheel carries them inside the package; a checkout keeps them beside it.
    source = package / "configs" if (package / "configs").is_dir() else package.parent / "configs"
    written = {}
    try:
        for original in sorted(source.rglob("*.*")):
            if original.suffix == ".pyc":
                continue
            target = Path(folder) / original.relative_to(source)
            target.parent.mkdir(parents=True, exist_ok=True)
            written[target] = not target.exists()
            if written[target]:
                shutil.copyfile(original, target)
    except OSError as error:
        raise InputError(f"{folder}: cannot write there: {error.strerror}") from None
    return written
