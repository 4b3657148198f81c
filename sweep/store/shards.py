"""shards/: each shard is an output folder of its own, with its own lock and manifest."""

import re

from sweep.plan.shard import Shard
from sweep.store.folder import Folder
from sweep.store.layout import SHARDS
from sweep.store.parts import Dataset
from sweep.store.schema import EVALUATIONS, RUNS


def folder_of(home: Folder, shard: Shard) -> Folder:
    return home.inside(f"{SHARDS}/{shard.number}-of-{shard.total}")


def shards_in(home: Folder) -> dict[Shard, Folder]:
    """Return the shards that have begun, and whose rows no plain run has gathered since."""
    names = (re.fullmatch(r"(\d+)-of-(\d+)", name) for name in home.subfolders(SHARDS))
    shards = sorted(Shard(int(found[1]), int(found[2])) for found in names if found)
    folders = {shard: folder_of(home, shard) for shard in shards}
    return {
        shard: folder
        for shard, folder in folders.items()
        if Dataset(folder, RUNS).sizes() or Dataset(folder, EVALUATIONS).sizes()
    }
