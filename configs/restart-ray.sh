#!/bin/bash
# Runs a `ray start` command in the background, in place of the one that it last ran on this host.
# The cluster files use it, since Ray's own `ray stop` ends other people's Rays too.
#
#   bash restart-ray.sh ray start --head
set -eu
ulimit -n "$(ulimit -Hn)"  # the head needs about two open files for each worker
mkdir -p ~/.faga-sweep
notes=~/.faga-sweep/ray-$(hostname)  # hosts may share a home folder

is_ray() { ps -ww -o args= -p "$1" 2>/dev/null | grep -q 'ray start'; }

earlier=$(cat "$notes.pid" 2>/dev/null || true)
if is_ray "$earlier"; then
  kill "$earlier"
  while is_ray "$earlier"; do sleep 0.2; done
fi

: >"$notes.log"
set -m  # a process group of its own, so that it outlives the ssh session
nohup "$@" --block >>"$notes.log" 2>&1 </dev/null &
echo $! >"$notes.pid"
until grep -q 'Ray runtime started' "$notes.log"; do
  kill -0 $! 2>/dev/null || { cat "$notes.log"; exit 1; }
  sleep 0.2
done
