"""Finds the public problem collections in a folder given on the command line."""

import argparse
from pathlib import Path
from typing import Any

import problems


def folder_argument(description: str | None) -> Path:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument(
        "folder", type=Path, help="holds or-library/ and pisinger/; see docs/benchmarks.md"
    )
    return parser.parse_args().folder


def chu_beasley(folder: Path) -> list[Any]:
    library = folder / "or-library"
    return problems.load_all(library / "mknapcb*.txt", best_known=library / "mkcbres.txt")


def small_or_library(folder: Path) -> list[Any]:
    """mknap1 and mknap2, less the paper's WEISH."""
    found = problems.load_all(folder / "or-library" / "mknap[12].txt")
    return [problem for problem in found if "weish" not in problem.name]


def pisinger(folder: Path) -> list[Any]:
    found = problems.load_all(folder / "pisinger" / "large_scale" / "*")
    for problem in found:
        problem.optimum = float(
            (folder / "pisinger" / "large_scale-optimum" / problem.name).read_text()
        )
    return found


def size_class(problem: Any) -> str:
    return f"{len(problem.capacities)}x{problem.size}"
