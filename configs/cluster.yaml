# A Ray cluster of your own machines, reached over ssh. Fill in the addresses, the user and the key.
# docs/clusters.md has the commands; run them from the folder above this one.
cluster_name: faga-sweep

provider:
  type: local
  head_ip: YOUR_HEAD_ADDRESS
  worker_ips: [YOUR_WORKER_ADDRESS]

auth:
  ssh_user: YOUR_USER
  # Ray copies this key to the head, which logs in to the workers with it. It has no passphrase.
  ssh_private_key: ~/.ssh/YOUR_KEY

# `ray submit` copies only the entry script, so the configs travel here.
file_mounts:
  ~/configs: configs
  ~/faga-sweep-wheel: dist  # made by: pip wheel --no-deps --wheel-dir dist <faga-sweep's source>

# Every node needs the same Python, 3.11 or later, and the same faga-sweep: the newest wheel.
setup_commands:
  - python3 -m venv ~/faga-sweep-venv
  - ~/faga-sweep-venv/bin/pip install --quiet --constraint ~/configs/constraints.txt "$(ls -t ~/faga-sweep-wheel/*.whl | head -1)"
  - ~/faga-sweep-venv/bin/pip install --quiet --force-reinstall --no-deps "$(ls -t ~/faga-sweep-wheel/*.whl | head -1)"
  - grep -qs faga-sweep-venv ~/.bashrc || echo 'export PATH=~/faga-sweep-venv/bin:$PATH' >> ~/.bashrc

# Ray's newer autoscaler leaves a listed host idle, so this asks for the older one. That one also
# installs a new wheel on the workers, once `ray up` has restarted it.
head_start_ray_commands:
  - >-
    RAY_enable_autoscaler_v2=0 bash ~/configs/restart-ray.sh
    ray start --head --port=6379 --disable-usage-stats --autoscaling-config=~/ray_bootstrap_config.yaml
worker_start_ray_commands:
  - bash ~/configs/restart-ray.sh ray start --address=$RAY_HEAD_IP:6379 --disable-usage-stats
