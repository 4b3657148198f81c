"""The kernel cache, and the public ways that serve where a private name of a library is gone."""

import shutil
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest
from numba import njit

from faga.compiled import cache, numba_internals
from faga.compiled.jit import entry_point
from faga.paper import loop
from sweep.engine import ray_internals
from sweep.isolation import shipping
from tests.support import ROOT, has_the_pinned_arithmetic

MODULES = ["faga.paper.loop", "faga.adaptive.walk", "faga.knapsack.dp.states"]


def digests_after_editing(file, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "faga", tmp_path / "faga", ignore=shutil.ignore_patterns("__pycache__"))
    with (tmp_path / "faga" / file).open("a") as source:
        source.write("# an edit\n")
    monkeypatch.setattr(cache, "_ROOT", tmp_path)
    monkeypatch.setattr(cache, "_source", cache._source.__wrapped__)
    return [cache.source_digest([module]) for module in MODULES]


@pytest.mark.parametrize(
    ("file", "outdated"),
    [
        ("solver.py", []),
        ("adaptive/shared.py", ["faga.adaptive.walk"]),
        ("compiled/jit.py", MODULES),
    ],
)
def test_an_edit_outdates_only_the_kernels_that_depend_on_it(file, outdated, tmp_path, monkeypatch):
    before = [cache.source_digest([module]) for module in MODULES]
    after = digests_after_editing(file, tmp_path, monkeypatch)
    assert [k for k, old, new in zip(MODULES, before, after, strict=True) if old != new] == outdated


def doubled(x):
    return 2 * x


def test_a_damaged_kernel_is_compiled_again(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "FOLDER", str(tmp_path))
    assert entry_point(doubled)(2) == 4
    assert (again := entry_point(doubled))(2) == 4 and again.stats.cache_hits
    (path,) = tmp_path.glob("*.nbc")
    path.write_bytes(path.read_bytes()[:-50])
    assert (again := entry_point(doubled))(2) == 4 and not again.stats.cache_hits


def test_without_numbas_private_names_kernels_are_cached_and_generators_seeded(monkeypatch):
    monkeypatch.setattr(numba_internals, "_private", lambda *_: None)
    monkeypatch.setattr(numba_internals, "_generator_calls", list)
    assert not numba_internals.without_reference_counts()
    assert not numba_internals.only_for_linking()
    assert entry_point(doubled)(2) == 4
    assert (again := entry_point(doubled))(2) == 4 and again.stats.cache_hits
    draw = njit(lambda: np.random.random())
    with numba_internals.seeded_generators(7):
        assert draw() == np.random.RandomState(7).random_sample()


def test_without_cloudpickles_private_name_nothing_is_patched(monkeypatch):
    monkeypatch.delattr(inner := sys.modules["cloudpickle.cloudpickle"], "GLOBAL_OPS")
    with shipping._with_the_globals_of_classes():
        assert not hasattr(inner, "GLOBAL_OPS")


@pytest.mark.slow
def test_without_rays_private_names_ray_still_starts():
    code = (
        "from sweep.engine import ray_internals, ray_session\n"
        "ray_internals._private = lambda *_: None\n"
        "with ray_session.ray_session(None, 1):\n"
        "    import ray\n"
        "    print(ray.get(ray.remote(lambda: 6 * 7).remote()))"
    )
    assert ray_internals._private("no_such_module", "name") is None
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "42"


def test_the_cache_lies_in_the_first_folder_that_can_be_written(tmp_path, monkeypatch, write):
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setattr(cache, "_ROOT", tmp_path)
    assert Path(cache._folder()).parent == tmp_path / "faga/__pycache__"
    monkeypatch.setattr(cache, "_ROOT", write("a file", ""))
    monkeypatch.setenv("HOME", str(tmp_path))
    for given, folder in (("", ".cache"), (tmp_path / "own", "own")):
        monkeypatch.setenv("XDG_CACHE_HOME", str(given))
        assert Path(cache._folder()).parent == tmp_path / folder / "faga-sweep"


def test_a_file_is_trusted_only_with_its_checksum_and_a_compilation_is_noted(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "FOLDER", str(tmp_path))
    (files := cache.CheckedFiles(doubled)).save("key", "code")
    assert files.load("key") == "code"
    (path,) = tmp_path.iterdir()
    path.write_bytes(path.read_bytes().replace(b"code", b"coda"))
    assert files.load("key") is None and not cache.is_noted("a", MODULES[0])
    cache.note("a", MODULES[0])
    assert cache.is_noted("a", MODULES[0])


def test_the_pinned_numba_is_spared_what_its_private_names_allow():
    if not has_the_pinned_arithmetic():
        pytest.skip("another Numba may do without them")
    assert numba_internals.without_reference_counts() and numba_internals.only_for_linking()
    assert isinstance(loop.advance._cache._cache_file, cache.CheckedFiles)
    assert numba_internals.cached(object, None) is None
