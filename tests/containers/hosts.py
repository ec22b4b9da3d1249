"""Two hosts on one machine: namespaces joined by a veth, with no route out.

Each has a process namespace of its own, whose first process reads a pipe of the test's. So however
the test ends, the kernel ends all that was started on the hosts.
"""

import os
import subprocess
from contextlib import ExitStack, contextmanager

import psutil

from tests.commands import PATIENCE_S
from tests.containers.engine import Engine

ADDRESSES = {"alpha": "10.77.0.1", "beta": "10.77.0.2"}
_SPACES = ("--net", "--uts", "--mount", "--pid")
_BOOT = """
hostname {name} && ip link set lo up && mount -t tmpfs tmpfs /run &&
mount --bind {scratch}/hosts /etc/hosts && mount --bind /dev/null /etc/resolv.conf &&
echo up && read -r
"""
_CUT = """
table inet cut {
    chain in { type filter hook prerouting priority -500; iifname "wire" drop; }
    chain out { type filter hook postrouting priority -500; oifname "wire" drop; }
}
"""


class Host(Engine):
    def __init__(self, name, pid, scratch):
        env = {"PATH": os.environ["PATH"], "HOME": str(scratch)}
        super().__init__(["nsenter", f"--target={pid}", *_SPACES], env)
        self.name, self.pid, self.address, self.scratch = name, pid, ADDRESSES[name], scratch

    def start(self, *command):
        """A daemon, whose output goes to a log in the host's scratch folder."""
        log = self.scratch / f"{command[0]}.log"
        self.run("sh", "-c", 'log=$0; setsid -f "$@" >"$log" 2>&1 </dev/null', log, *command)

    @contextmanager
    def cut_off(self):
        """Every packet to or from the other host is dropped without a word."""
        self.run("nft", "-f", "-", input=_CUT)
        try:
            yield
        finally:
            self.run("nft", "delete", "table", "inet", "cut")


@contextmanager
def two_hosts(scratch):
    lines = [f"{address} {name}\n" for name, address in ADDRESSES.items()]
    (scratch / "hosts").write_text("".join(["127.0.0.1 localhost\n", *lines]))
    with ExitStack() as stack:
        hosts = []
        for name in ADDRESSES:
            (scratch / name).mkdir()
            boot = ["bash", "-c", _BOOT.format(name=name, scratch=scratch)]
            unshare = ["unshare", *_SPACES, "--fork", "--kill-child", "--mount-proc"]
            holder = psutil.Popen([*unshare, *boot], stdin=subprocess.PIPE, stdout=subprocess.PIPE)
            stack.callback(holder.communicate, timeout=PATIENCE_S)
            assert holder.stdout.readline() == b"up\n"
            hosts.append(Host(name, holder.children()[0].pid, scratch / name))
        ends = [("name", "wire", "netns", str(host.pid)) for host in hosts]
        subprocess.run(
            ["ip", "link", "add", *ends[0], "type", "veth", "peer", *ends[1]], check=True
        )
        for host in hosts:
            host.run("ip", "address", "add", f"{host.address}/24", "dev", "wire")
            host.run("ip", "link", "set", "wire", "up")
        yield hosts
