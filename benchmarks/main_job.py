"""The time of the main job, and of its report."""

from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.common import CONFIGS, figure, time_command


def main() -> None:
    with TemporaryDirectory() as out:
        job = time_command("run", CONFIGS / "paper.toml", "--out", out).seconds
        report = time_command("report", out).seconds
        megabytes = Path(out, "report.html").stat().st_size / 1e6
    figure("the main job", f"{job:.0f} s")
    figure("its report, as a command of its own", f"{report:.1f} s, {report / job:.1%}")
    figure("the report's size", f"{megabytes:.2f} MB")


if __name__ == "__main__":
    main()
