# A Ray cluster on AWS: a head, and spot workers that come and go with the work. It costs money
# until `ray down`. Checked against Ray's schema, but never launched; see docs/clusters.md.
cluster_name: faga-sweep
max_workers: 8
idle_timeout_minutes: 3

provider:
  type: aws
  region: us-west-2
  cache_stopped_nodes: false

auth:
  ssh_user: ubuntu

head_node_type: head
available_node_types:
  head:
    resources: { CPU: 0 }  # its cores are left to the driver
    node_config:
      InstanceType: m7i.xlarge
      ImageId: YOUR_UBUNTU_24_04_AMI
      BlockDeviceMappings:
        - { DeviceName: /dev/sda1, Ebs: { VolumeSize: 100 } }
  worker:
    min_workers: 0
    max_workers: 8
    resources: { CPU: 32 }
    node_config:
      InstanceType: c7a.8xlarge
      ImageId: YOUR_UBUNTU_24_04_AMI
      InstanceMarketOptions: { MarketType: spot }

file_mounts:
  ~/configs: configs
  ~/faga-sweep-wheel: dist  # made by: pip wheel --no-deps --wheel-dir dist <faga-sweep's source>

setup_commands:
  - sudo apt-get update -qq && sudo apt-get install -qq python3-venv tmux
  - python3 -m venv ~/faga-sweep-venv
  - ~/faga-sweep-venv/bin/pip install --quiet --constraint ~/configs/constraints.txt "$(ls -t ~/faga-sweep-wheel/*.whl | head -1)" boto3
  - ~/faga-sweep-venv/bin/pip install --quiet --force-reinstall --no-deps "$(ls -t ~/faga-sweep-wheel/*.whl | head -1)"
  - grep -qs faga-sweep-venv ~/.bashrc || echo 'export PATH=~/faga-sweep-venv/bin:$PATH' >> ~/.bashrc
head_setup_commands: []

# Ray's older autoscaler installs a new wheel on the workers, once `ray up` has restarted it.
head_start_ray_commands:
  - >-
    RAY_enable_autoscaler_v2=0 bash ~/configs/restart-ray.sh
    ray start --head --port=6379 --disable-usage-stats --autoscaling-config=~/ray_bootstrap_config.yaml
worker_start_ray_commands:
  - bash ~/configs/restart-ray.sh ray start --address=$RAY_HEAD_IP:6379 --disable-usage-stats
