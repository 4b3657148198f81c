"""The entry script for `ray submit`: `faga-sweep run`, on the cluster that it is sent to.

ray submit configs/cluster.yaml configs/submit.py configs/paper.toml
"""

import sys

from sweep.cli import main

if __name__ == "__main__":
    main(["run", "--address", "auto", *sys.argv[1:]])
