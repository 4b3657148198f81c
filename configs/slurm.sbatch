#!/bin/bash
# Runs a sweep on all the cores of a Slurm allocation. With faga-sweep on PATH, from a shared folder:
#
#   sbatch --nodes=4 --cpus-per-task=32 configs/slurm.sbatch configs/paper.toml [options of run]
#
#SBATCH --job-name=faga-sweep
#SBATCH --ntasks-per-node=1
#SBATCH --time=4:00:00
#SBATCH --signal=B:USR1@90
#SBATCH --requeue
#SBATCH --open-mode=append
set -uo pipefail
ulimit -n "$(ulimit -Hn)"  # the head needs about two open files for each worker

# A token, a folder and ports of this job's own, so that other jobs can share its nodes.
export RAY_AUTH_MODE=token RAY_USAGE_STATS_ENABLED=0
RAY_AUTH_TOKEN=$(od -An -N32 -tx1 /dev/urandom | tr -d ' \n')
RAY_TMPDIR=$(mktemp -d /tmp/faga-XXXXXX)  # short, for Ray's sockets
export RAY_AUTH_TOKEN RAY_TMPDIR
options=(--block --disable-usage-stats --include-log-monitor=false --object-store-memory=500000000
  --min-worker-port=0 --max-worker-port=0 --dashboard-agent-listen-port=0)

free_port() { python3 -c 'import socket; print(socket.create_server(("", 0)).getsockname()[1])'; }

# By their ids, since Ray's own command would stop every Ray on the node.
head= step=
stop_ray() {
  kill -USR2 $step 2>/dev/null && wait $step  # srun passes this signal on to its tasks
  kill $head 2>/dev/null
  wait
  rm -rf "$RAY_TMPDIR"
  head= step=
}
trap stop_ray EXIT

# What each node runs. However it is ended, it removes the folder that Ray made there.
node() {
  ulimit -n "$(ulimit -Hn)"
  trap : TERM USR2
  ray start --num-cpus="$SLURM_CPUS_ON_NODE" --temp-dir="$RAY_TMPDIR/$SLURM_NODEID" "$@" >/dev/null &
  wait $!
  kill $! 2>/dev/null
  wait
  if [ "$SLURM_NODEID" != 0 ]; then rm -rf "$RAY_TMPDIR"; fi
}

# With this file in its home, the head asks no cloud metadata address who hosts it.
echo '{}' >"$RAY_TMPDIR/ray_bootstrap_config.yaml"
PYTHONUSERBASE=${PYTHONUSERBASE:-$HOME/.local} HOME=$RAY_TMPDIR \
  ray start --head --port=0 --num-cpus=0 --include-dashboard=false \
  --ray-client-server-port="$(free_port)" \
  "${options[@]}" >"$RAY_TMPDIR/head.log" 2>&1 &
head=$!
until [ -s "$RAY_TMPDIR/ray/ray_current_cluster" ]; do
  kill -0 "$head" 2>/dev/null || { cat "$RAY_TMPDIR/head.log"; exit 1; }
  sleep 0.5
done
address=$(<"$RAY_TMPDIR/ray/ray_current_cluster")

# One task a node, which holds all of the job's cores there. Whatever sbatch was told to export,
# the tasks need the token.
srun --export=ALL --overlap --whole --kill-on-bad-exit=0 --wait=0 --nodes="$SLURM_JOB_NUM_NODES" --ntasks="$SLURM_JOB_NUM_NODES" \
  ${SLURM_CPUS_PER_TASK:+--cpus-per-task="$SLURM_CPUS_PER_TASK"} --quiet \
  bash -c "$(declare -f node)"'; node "$@"' bash --address="$address" "${options[@]}" &
step=$!

faga-sweep run --address "$address" "$@" &
driver=$!
# Near the time limit, save and go back into the queue. On pre-emption Slurm does the requeueing.
signal=
trap 'signal=late' USR1
trap 'signal=term' TERM
while [ -z "$signal" ] && kill -0 "$driver" 2>/dev/null && kill -0 "$step" 2>/dev/null; do
  sleep 0.5
done
kill "$driver" 2>/dev/null
trap '' USR1 TERM
wait "$driver"
code=$?
stop_ray
if [ "$signal" = late ] && [ "$code" -gt 128 ]; then scontrol requeue "$SLURM_JOB_ID"; fi
exit "$code"
