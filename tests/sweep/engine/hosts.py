"""Separate hosts on one machine, each with its own network, processes, home, /tmp and sshd."""

import os
import subprocess

from tests.support import BIN, covering_tmp, require_namespaces, require_tool

SET_UP = """
ip link set lo up
mount -t tmpfs tmpfs /run && mkdir /run/sshd /run/netns /run/test
ssh-keygen -q -t ed25519 -N '' -f {key}
printf '%s\\n' 'HostKey {key}' 'AuthorizedKeysFile {key}.pub' 'StrictModes no' 'PidFile none' \\
  >/run/test/sshd_config
awk -F: -v OFS=: '$3 == 0 {{ $6 = "/mnt" }} 1' /etc/passwd >/run/test/passwd
echo '127.0.0.1 localhost' >/run/test/hosts
ip link add switch type bridge && ip address add {laptop}/24 dev switch && ip link set switch up
"""
HOST = """
echo '{address} {name}' >>/run/test/hosts
ip netns add {name}
ip link add {name} type veth peer name eth0 netns {name} && ip link set {name} master switch up
ip -n {name} address add {address}/24 dev eth0
ip -n {name} link set eth0 up && ip -n {name} link set lo up
ip netns exec {name} unshare --mount --uts --pid --fork --mount-proc --kill-child sh -ec '
  hostname {name}
  mkdir -m 1777 /run/test/{name} && {with_own_tmp}
  mount -t tmpfs tmpfs /mnt && mount -t tmpfs tmpfs /dev/shm
  mount --bind /run/test/passwd /etc/passwd && mount --bind /run/test/hosts /etc/hosts
  echo "export PATH=$PATH RAY_worker_niceness=0" >/mnt/.bashrc
  cp /mnt/.bashrc /mnt/.bash_profile
  exec {sshd} -D -f /run/test/sshd_config' &
until (echo >/dev/tcp/{address}/22) 2>/dev/null; do sleep 0.1; done
"""
KEY = "/run/test/key"
ADDRESSES = {"head": "10.9.0.2", "first": "10.9.0.3", "second": "10.9.0.4"}


def on_a_laptop(script, folder, seconds):
    """Run a script that reaches just the hosts. `ip link set NAME down` cuts one off."""
    require_namespaces()
    sshd, *_ = map(require_tool, ("sshd", "ssh", "rsync", "ip"))
    steps = [SET_UP.format(key=KEY, laptop="10.9.0.1")]
    for name, address in ADDRESSES.items():
        own_tmp = covering_tmp(f"/run/test/{name}")
        steps.append(HOST.format(name=name, address=address, with_own_tmp=own_tmp, sshd=sshd))
    # Everything in these namespaces ends with the script.
    namespaces = ["unshare", "--net", "--pid", "--fork", "--mount-proc", "--kill-child"]
    own = {"HOME": str(folder), "RAY_TMPDIR": str(folder), "PATH": f"{BIN}:{os.environ['PATH']}"}
    subprocess.run(
        [*namespaces, "bash", "-ec", "".join([*steps, script])],
        cwd=folder,
        env=os.environ | own,
        stdin=subprocess.DEVNULL,
        check=True,
        timeout=seconds,
    )
