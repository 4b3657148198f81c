"""`faga-adaptive` beside its peers."""

from functools import partial

from benchmarks.adaptive import measurements
from benchmarks.common import chosen_parts

PARTS = (
    "bbob",
    "unseen",
    "noise",
    "discrete",
    "constrained",
    "large",
    "cec2022",
    "others",
    "batches",
    "ablation",
    "speed",
)

if __name__ == "__main__":
    trial = measurements.Trial()
    chosen_parts(__doc__, {name: partial(getattr(measurements, name), trial) for name in PARTS})
