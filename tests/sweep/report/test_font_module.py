import subprocess
import sys

import pytest

# Only some builds of minionpy change the exception, so the script changes it too.
SCRIPT = """
import io, minionpy, matplotlib.ft2font

def missing(name):
    raise RuntimeError(name)

matplotlib.ft2font.__getattr__ = missing
from sweep.report import page

figure, _ = page.style.panels(1, 1, 2.0)
for kind in ("png", "svg", "pdf"):
    figure.savefig(io.BytesIO(), format=kind)
"""


@pytest.mark.slow
def test_figures_are_drawn_after_minionpy_has_been_imported():
    pytest.importorskip("minionpy")
    subprocess.run([sys.executable, "-c", SCRIPT], check=True)
