"""A base image made with no registry: Debian's Python, and wheels where its pip will look."""

import shutil
import subprocess
import sys
import tomllib

from tests.commands import ROOT

SUITE, PYTHON = "bookworm", "3.11"


def make_base(scratch):
    """The folder of a root file system that can stand in for the public Python image."""
    root, wheels = scratch / "base", scratch / "wheels"
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    wanted = [*project["project"]["dependencies"], *project["build-system"]["requires"]]
    download = [sys.executable, "-m", "pip", "download", "--quiet", "--dest", wheels]
    download += ["--only-binary=:all:", "--python-version", PYTHON]
    with subprocess.Popen([*download, "-c", ROOT / "constraints.txt", *wanted]) as pip:
        bootstrap = ["debootstrap", "--variant=minbase", "--include=python3-venv", SUITE, root]
        done = subprocess.run(["unshare", "--mount", *bootstrap], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-2000:] + done.stderr
    assert pip.returncode == 0
    wheels.rename(root / "wheels")
    (root / "etc/pip.conf").write_text("[global]\nno-index = true\nfind-links = /wheels\n")
    shutil.rmtree(root / "var/cache/apt/archives")
    return root
