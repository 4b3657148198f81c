#!/bin/bash
# Runs a grid or a sample as a Slurm job array, with a core for each shard and no Ray.
# With faga-sweep on PATH, from a shared folder:
#
#   sbatch --array=1-20 configs/array.sbatch 20 configs/grid.toml [options of run]
#
# `faga-sweep status` names the shards that are missing, and --array=3,7 then resumes just those.
# At the end, a plain `faga-sweep run` gathers the shards and writes the report.
#
#SBATCH --job-name=faga-sweep
#SBATCH --cpus-per-task=1
#SBATCH --time=4:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
set -euo pipefail
shards=$1
shift
exec faga-sweep run "$@" --inline --shard "$SLURM_ARRAY_TASK_ID/$shards"
