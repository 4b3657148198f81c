"""No damage goes unnoticed or unmended."""

import errno
import fcntl
import shutil

import pandas as pd
import pyarrow as pa
import pytest

import sweep
from problems import InputError
from sweep.store import lock, parts
from sweep.store.folder import Folder
from tests.support import ROOT, assert_same_results, config, run_inline

pytestmark = pytest.mark.usefixtures("no_report")
SEARCH = config(
    search={"trials": 3}, algorithms={"name": "ga", "population": {"low": 2, "high": 9}}
)


def flip(path, share):
    data = bytearray(path.read_bytes())
    data[int(share * len(data))] ^= 1
    path.write_bytes(data)


def test_every_flipped_byte_of_a_part_is_noticed():
    data = parts.to_parquet(pa.table({"seed": [1, 2], "name": ["a", "b"]}))
    assert parts.open_parquet(data).read()["seed"].to_pylist() == [1, 2]
    for place in range(len(data)):
        with pytest.raises(parts.DamageError):
            parts.open_parquet(data[:place] + bytes([data[place] ^ 4]) + data[place + 1 :])


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        *(f"{table}/part-000001.parquet" for table in ("runs", "search_runs", "default_runs")),
        *("manifest.json", "summary.parquet", "trials.parquet", "best.toml", "study.log"),
    ],
)
def test_damage_to_any_file_is_named_and_mended(tmp_path, caplog, name):
    run_inline(SEARCH, calm := tmp_path / "calm")
    flip(shutil.copytree(calm, out := tmp_path / "out") / name, 0.6)
    assert (sweep.load(out).status()["state"] == "stopped") == ("/" in name)
    run_inline(SEARCH, out)
    assert f"{name} is" in caplog.text and "damaged" in caplog.text
    caplog.clear()
    assert_same_results(out, calm)
    assert run_inline(SEARCH, out).status()["state"] == "finished"
    assert (out / "best.toml").read_text() == (calm / "best.toml").read_text()
    assert not caplog.text


def test_a_part_of_format_1_is_checked_page_by_page(tmp_path):
    work = shutil.copytree(ROOT / "tests/fixtures/release-1.0", tmp_path / "work")
    part = work / "own-code/runs/part-000001.parquet"
    column = pa.parquet.read_metadata(part).row_group(0).column(30)
    flip(part, (column.data_page_offset + 30) / part.stat().st_size)
    assert sweep.load(work / "own-code").status()["state"] == "stopped"
    run_inline(work / "own-code.toml", work / "own-code")
    assert len(pd.read_parquet(work / "own-code/runs")) == 12


def test_without_flock_a_lease_keeps_a_second_driver_out(tmp_path, monkeypatch):
    def unsupported(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(fcntl, "flock", unsupported)
    monkeypatch.setattr(lock, "HEARTBEAT_SECONDS", 0.2)
    run_inline(config(), tmp_path)
    with lock.locked(Folder(tmp_path)):
        assert sweep.load(tmp_path).status()["state"] == "running"
        with pytest.raises(InputError, match="another sweep is writing here"):
            run_inline(config(), tmp_path)
    assert sweep.load(tmp_path).status()["state"] == "finished"


def test_a_client_address_is_refused_with_what_to_use(tmp_path):
    with pytest.raises(InputError, match="--address auto"):
        sweep.run(config(), tmp_path, address="ray://127.0.0.1:10001")


def test_a_driver_that_is_suspended_on_this_machine_keeps_its_folder(tmp_path):
    run_inline(config(), tmp_path)
    with (tmp_path / ".flock").open("ab") as file:  # it holds this, and renews no lease
        fcntl.flock(file, fcntl.LOCK_EX)
        assert sweep.load(tmp_path).status()["state"] == "running"
        with pytest.raises(InputError, match="another sweep is writing here"):
            run_inline(config(), tmp_path)
    assert sweep.load(tmp_path).status()["state"] == "finished"


def test_a_folder_that_cannot_be_made_is_refused_with_the_cause(write):
    with pytest.raises(InputError, match="Not a directory"):
        run_inline(config(), write("a file", "") / "out")
