"""How fast large files are read or refused, each in a process with 1 GB, beside a plain split."""

import subprocess
import sys
import zipfile
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import openpyxl

from benchmarks.common import note

READ = """
import resource, sys, time
resource.setrlimit(resource.RLIMIT_DATA, (10**9, 10**9))
import problems
started = time.perf_counter()
try:
    outcome = repr(problems.load(sys.argv[1]))
except problems.InputError as error:
    outcome = str(error).partition(": ")[2][:70]
seconds = time.perf_counter() - started
peak = next(line.split()[1] for line in open("/proc/self/status") if "VmHWM" in line)
started = time.perf_counter()
for line in open(sys.argv[1], "rb"):
    line.split()
ratio = seconds / (time.perf_counter() - started)
print(f"{seconds:.2f} s ({ratio:.1f} times a plain split), {int(peak) // 1000} MB: {outcome}")
"""


def workbook(path: Path, rows: int, stray: str | None) -> None:
    book = openpyxl.Workbook()
    for row in (["name", "value", "kg"], ["capacity", None, 5], ["a", 1, 2]):
        book.active.append(row)
    if stray:
        book.active[stray] = 1
    book.save(path.with_suffix(".zip"))
    cells = '<row r="{0}"><c r="B{0}"><v>3</v></c><c r="C{0}"><v>4</v></c></row>'
    more = "".join(map(cells.format, range(4, rows))).encode() + b"</sheetData>"
    with (
        zipfile.ZipFile(path.with_suffix(".zip")) as small,
        zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as large,
    ):
        for name in small.namelist():
            large.writestr(name, small.read(name).replace(b"</sheetData>", more))


def main() -> None:
    items = np.random.default_rng(0).integers(1, 10**5, (10**6, 2)).tolist()
    table = "".join(f"item {k},{p},{w / 100}\n" for k, (p, w) in enumerate(items))
    texts = {
        "million.csv": f"name,value,kg\n{table}capacity,,1000000\n",
        "million.kp": "1000000 1000000\n" + "".join(f"{p} {w}\n" for p, w in items),
        "five-million.csv": "name,value,kg\n" + 5 * table,
        "billion-promised.txt": "1000000000 50\n" + "1 2\n" * 25_000_000,
    }
    with TemporaryDirectory() as scratch:
        folder = Path(scratch)
        for name, text in texts.items():
            (folder / name).write_text(text)
        workbook(folder / "two-million.xlsx", 2_000_000, None)
        workbook(folder / "stray-near.xlsx", 0, "XFD3")
        workbook(folder / "stray-far.xlsx", 0, "XFD1000000")
        for path in sorted(set(folder.iterdir()) - set(folder.glob("*.zip"))):
            printed = subprocess.check_output([sys.executable, "-c", READ, path], text=True)
            note(f"{path.name}: {printed.strip()}")


if __name__ == "__main__":
    main()
