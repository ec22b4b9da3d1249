"""A Podman of the tests' own: its storage is in a scratch folder, its networks in a namespace."""

import json
import os
import subprocess
from contextlib import contextmanager

import psutil

from tests.commands import until

TOOLS = ("podman", "runc", "catatonit", "nft", "debootstrap", "unshare", "nsenter", "ip")
LONGEST_S = 900

_CONTAINERS_CONF = """
[containers]
default_ulimits = []
log_driver = "k8s-file"
[engine]
runtime = "runc"
cgroup_manager = "cgroupfs"
events_logger = "file"
events_logfile_max_size = "0"  # a rotation replays old events, on which Compose crashes
lock_type = "file"
tmp_dir = "{scratch}/tmp"
[network]
network_backend = "netavark"
network_config_dir = "{scratch}/networks"
"""
_STORAGE_CONF = """
[storage]
driver = "overlay"
graphroot = "{scratch}/graph"
runroot = "{scratch}/run"
"""


class Engine:
    """`inside` is the prefix that runs a command in the engine's namespaces."""

    def __init__(self, inside, env):
        self.inside, self.env = inside, env

    def run(self, *command, **options):
        options = {"env": self.env, "timeout": LONGEST_S} | options
        done = subprocess.run([*self.inside, *command], capture_output=True, text=True, **options)
        assert done.returncode == 0, f"{command}: {done.stdout[-3000:]}{done.stderr[-3000:]}"
        return done.stdout

    def podman(self, *arguments):
        return self.run("podman", *arguments)

    def inspect(self, *names):
        return json.loads(self.podman("inspect", *names))


@contextmanager
def running_engine(scratch, *, online):
    """Only an `online` engine shares the machine's network; it is for building, not for running."""
    (scratch / "containers.conf").write_text(_CONTAINERS_CONF.format(scratch=scratch))
    (scratch / "storage.conf").write_text(_STORAGE_CONF.format(scratch=scratch))
    socket = scratch / "podman.sock"
    socket.unlink(missing_ok=True)
    env = {
        "PATH": os.environ["PATH"],
        "HOME": str(scratch),
        "CONTAINERS_CONF": str(scratch / "containers.conf"),
        "CONTAINERS_STORAGE_CONF": str(scratch / "storage.conf"),
        "DOCKER_HOST": f"unix://{socket}",
        "DOCKER_BUILDKIT": "0",
        "BUILDAH_ISOLATION": "chroot",
    }
    env |= {key: value for key, value in os.environ.items() if key.lower().endswith("_proxy")}
    spaces = ["--mount"] if online else ["--mount", "--net"]
    serve = ["unshare", *spaces, "podman", "system", "service", "--time=0", env["DOCKER_HOST"]]
    with (
        (scratch / "podman.log").open("a") as log,
        psutil.Popen(serve, env=env, stdout=log, stderr=log) as service,
    ):
        engine = Engine(["nsenter", f"--target={service.pid}", *spaces], env)
        try:
            until(lambda: socket.exists() or service.poll() is not None, "Podman's socket")
            assert service.poll() is None, (scratch / "podman.log").read_text()
            if not online:
                engine.run("ip", "link", "set", "lo", "up")
                # Netavark 1.4 lets a bridge's address change as containers join it. Unless that is
                # announced, those who joined earlier lose their name server for up to a minute.
                engine.run("sh", "-c", "echo 1 > /proc/sys/net/ipv4/conf/all/arp_notify")
            yield engine
        finally:
            try:
                if service.poll() is None:
                    engine.podman("rm", "--all", "--force", "--time=0")
            finally:
                service.kill()
