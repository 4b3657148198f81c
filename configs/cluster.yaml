# A Ray cluster of your own machines, reached over ssh. Fill in the addresses and the user.
# docs/clusters.md has the commands; run them from the folder above this one.
cluster_name: faga-sweep

provider:
  type: local
  head_ip: YOUR_HEAD_ADDRESS
  worker_ips: [YOUR_WORKER_ADDRESS]

auth:
  ssh_user: YOUR_USER
  # ssh_private_key: ~/.ssh/id_ed25519

# `ray submit` copies only the entry script, so the configs travel here.
file_mounts:
  ~/configs: configs
  ~/faga-sweep-wheel: dist  # made by: pip wheel --no-deps --wheel-dir dist <faga-sweep's source>

# Every node needs the same Python, 3.11 or later, and the same faga-sweep.
setup_commands:
  - python3 -m venv ~/faga-sweep-venv
  - ~/faga-sweep-venv/bin/pip install --quiet --constraint ~/configs/constraints.txt ~/faga-sweep-wheel/*.whl
  - ~/faga-sweep-venv/bin/pip install --quiet --force-reinstall --no-deps ~/faga-sweep-wheel/*.whl
  - grep -qs faga-sweep-venv ~/.bashrc || echo 'export PATH=~/faga-sweep-venv/bin:$PATH' >> ~/.bashrc

# Ray's own commands begin by stopping every Ray on the host, other people's too. These do not.
# They raise the limit on open files, since the head needs about two for each worker.
head_start_ray_commands:
  - >-
    ulimit -n "$(ulimit -Hn)"; (echo > /dev/tcp/127.0.0.1/6379) 2> /dev/null ||
    ray start --head --port=6379 --disable-usage-stats --autoscaling-config=~/ray_bootstrap_config.yaml
worker_start_ray_commands:
  - >-
    ulimit -n "$(ulimit -Hn)"; pgrep -u "$USER" -x raylet > /dev/null ||
    ray start --address=$RAY_HEAD_IP:6379 --disable-usage-stats
