"""A fixed share of a plan's runs, as for one task of a job array."""

import math
import re
from itertools import count
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from problems.errors import InputError

MOST_SHARDS = 10_000


class Shard(NamedTuple):
    number: int
    """From 1."""
    total: int

    @classmethod
    def read(cls, written: str) -> "Shard":
        found = re.fullmatch(r" *(\d{1,9}) */ *(\d{1,9}) *", str(written))
        if not (found and 1 <= int(found[1]) <= int(found[2]) <= MOST_SHARDS):
            raise InputError(
                f"shard must be such as 3/20, counted from 1 and of at most {MOST_SHARDS:,}; "
                f"not {written!r}"
            )
        return cls(int(found[1]), int(found[2]))

    def __str__(self) -> str:
        return f"{self.number}/{self.total}"

    def mask(self, settings: int, problems: int, seeds: int) -> NDArray[np.bool_]:
        """Return which runs are its own, by setting, problem and seed.

        Runs are dealt like cards. Each problem's deal starts at another shard, so that none gets
        all the runs of a slow setting or a large problem.
        """
        stride = next(k for k in count(settings * seeds) if math.gcd(k, self.total) == 1)
        within = np.arange(settings * seeds).reshape(settings, 1, seeds) % self.total
        starts = np.arange(problems).reshape(1, problems, 1) * stride
        return within == (self.number - 1 - starts) % self.total
