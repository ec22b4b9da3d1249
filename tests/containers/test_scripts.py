"""The shipped scripts by themselves, with stand-ins for the programs that they call."""

import os
import shutil
import subprocess

import pytest

from tests.commands import PATIENCE_S, ROOT
from tests.needs import need


def programs(folder, **bodies):
    """An environment in which these shell scripts come first on the PATH."""
    for name, body in bodies.items():
        (folder / name).write_text(f"#!/bin/sh\n{body}\n")
        (folder / name).chmod(0o755)
    return os.environ | {"PATH": f"{folder}:{os.environ['PATH']}"}


@pytest.mark.parametrize(
    ("patience", "seconds"),
    [("3", 3), ("2.6", 3), (".2", 0), ("08", 8), ("1e1", 10), ("inf", 15), ("1e30", 15), ("x", 0)],
)
def test_the_compose_broker_waits_as_long_as_its_patience(patience, seconds, tmp_path):
    """No client comes, a second takes no time, and the test gives up after 15."""
    environment = programs(
        tmp_path,
        bandmarket=f"exec {shutil.which('sleep')} {PATIENCE_S}",
        grep="exit 1",
        sleep='echo; echo >>slept; [ "$(wc -l <slept)" -lt 15 ] || kill $PPID',
    )
    done = subprocess.run(
        ["sh", ROOT / "deploy/compose-broker"],
        env=environment | {"PATIENCE": patience},
        cwd=tmp_path,
        capture_output=True,
        text=True,
        timeout=PATIENCE_S,
    )
    assert done.stdout.count("\n") == seconds
    assert (done.returncode == 2) == ("PATIENCE is 'x'" in done.stderr) == (patience == "x")


@pytest.mark.parametrize(
    ("url", "port"), [("tcp://lab", 5555), ("zmq://lab", 5555), ("tcp://lab:6000", 6000)]
)
def test_the_javascript_seat_has_the_brokers_default_port(url, port, tmp_path):
    need(shutil.which("node"), "Node.js")
    libraries = {
        "@msgpack/msgpack": "export const decode = null, encode = null;",
        "zeromq": "export class Publisher { connect(to) { console.log(to); } }\n"
        "export class Subscriber { connect(to) { console.log(to); process.exit(0); } }",
    }
    for name, code in libraries.items():
        (folder := tmp_path / "node_modules" / name).mkdir(parents=True)
        (folder / "package.json").write_text('{"type": "module", "main": "index.js"}')
        (folder / "index.js").write_text(code)
    for script in ROOT.glob("examples/js/*.mjs"):
        shutil.copy(script, tmp_path)
    environment = os.environ | {"BANDMARKET_BROKER": url}
    said = subprocess.check_output(
        ["node", "handset.mjs"], cwd=tmp_path, env=environment, text=True
    )
    assert said.split() == [f"tcp://lab:{port}", f"tcp://lab:{port + 1}"]
