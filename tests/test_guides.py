"""The guides' code runs as it stands, in an empty folder, and prints what they show."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import ROOT, has_the_pinned_arithmetic, require_tool

PAGES = sorted([ROOT / "README.md", *ROOT.glob("docs/**/*.md")])


def comparable(line):
    """Leave out the timings, and all numbers where linear algebra may round otherwise."""
    unrepeatable = r"[\d.e-]+ s\b" if has_the_pinned_arithmetic() else r"[\d,.%e+-]*\d[\d,.%e+-]*"
    return " ".join(re.sub(unrepeatable, " ", line).split())


def follow(page, folder):
    """Write each block that starts with a file's name. Run the others, and yield their output."""
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    for language, code in re.findall(r"(?ms)^```(\w*)\n(.*?)^```", page.read_text()):
        if named := re.fullmatch(r"(?s)# (\S+)\n(.*)", code):
            (folder / named[1]).write_text(named[2])
        elif language:
            shell = {"sh": ["sh", "-ec"], "python": [sys.executable, "-c"]}[language]
            done = subprocess.run(
                [*shell, code], cwd=folder, env=os.environ | {"PATH": path}, capture_output=True
            )
            assert done.returncode == 0, done.stderr.decode()
            yield done.stdout.decode()


@pytest.mark.slow
@pytest.mark.parametrize("page", sorted(ROOT.glob("docs/guides/*.md")), ids=lambda page: page.stem)
def test_a_guide_runs_and_prints_what_it_shows(page, tmp_path):
    if "ngspice" in page.read_text():
        require_tool("ngspice")
    printed = set(map(comparable, "".join(follow(page, tmp_path)).splitlines()))
    blocks = re.findall(r"(?ms)^```(\w*)\n(.*?)^```", page.read_text())
    shown = "".join(code for language, code in blocks if not language and not code.startswith("#"))
    assert shown and set(map(comparable, shown.splitlines())) <= printed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_to_a_page_and_a_heading(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text())
            slugs = {re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings}
            assert anchor in slugs, f"{name}#{anchor}"
