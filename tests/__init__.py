"""A regular package, so that an installed one of this name does not hide it."""

import os
import platform

import pytest

# Idle threads of BLAS would spin, and take the core from the other half of the tests.
os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")
# Pinned results need the same last digits, so every x86 processor uses the same vector routines.
if platform.machine() == "x86_64":
    os.environ.setdefault("OPENBLAS_CORETYPE", "Haswell")
    os.environ.setdefault("NPY_DISABLE_CPU_FEATURES", "X86_V4 AVX512_ICL AVX512_SPR")

pytest.register_assert_rewrite("tests.support")
