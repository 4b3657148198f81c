"""Tosses in vector lanes are the draws that a loop would make, on any processor."""

import os
import subprocess
import sys

import pytest

from tests.support import ROOT

CHECK = """
import numba, numpy as np
from faga.common.binary import _each_with_probability
from faga.compiled.rng import uniform

chosen = numba.njit(lambda *arguments: _each_with_probability(*arguments))
rng = np.random.default_rng(0)
np.seterr(over="ignore")
for probability in (0.0, 0.3, 0.9, 1.0):
    for word in (0, 2**64 - 1, *rng.integers(2**63, size=20).tolist()):
        ours, theirs = np.array([[word], [word]], np.uint64)
        wanted = sum(1 << k for k in range(64) if word >> k & 1 and uniform(theirs) < probability)
        assert chosen(ours, np.uint64(word), probability) == wanted and ours == theirs
"""


@pytest.mark.slow
@pytest.mark.parametrize("processor", [{}, {"NUMBA_CPU_NAME": "generic"}])
def test_each_bit_has_its_own_draw(processor):
    subprocess.run([sys.executable, "-c", CHECK], env=os.environ | processor, cwd=ROOT, check=True)
