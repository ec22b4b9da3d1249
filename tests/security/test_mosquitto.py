"""The files of the keys, as Mosquitto is given them."""

import os
import shutil

import pytest

from broker import Endpoint
from tests.commands import bandmarket, started
from tests.needs import need
from tests.network.clients import joined

# Mosquitto 2.1 opens these files with O_NOFOLLOW. This holds any version to that.
AS_2_1 = """#!/bin/sh
for file in $(sed -En 's/^(certfile|keyfile|password_file|acl_file) //p' "$2"); do
    if [ -L "$file" ] || [ -n "$REFUSE" ]; then
        echo "17: Error: Unable to open pwfile \\"$file\\"." >&2
        echo "17: mosquitto version 2.1.2 terminating" >&2
        exit 1
    fi
done
exec {real} "$@"
"""


@pytest.fixture
def strict(tmp_path):
    """An environment with such a Mosquitto."""
    need(real := shutil.which("mosquitto"), "Mosquitto")
    (program := tmp_path / "mosquitto").write_text(AS_2_1.format(real=real))
    program.chmod(0o755)
    return os.environ | {"PATH": f"{tmp_path}:{os.environ['PATH']}"}


async def test_key_files_may_be_symbolic_links(strict, keys, tmp_path):
    shutil.copytree(keys / "broker", tmp_path / "linked", copy_function=os.symlink)
    endpoint = Endpoint.free("mqtt", keys)
    with started("broker", "--listen", endpoint.url, "--keys=linked", cwd=tmp_path, env=strict):
        async with joined(endpoint) as bus:
            assert bus.trouble is None


def test_a_run_passes_on_why_mosquitto_refuses_the_keys(strict, keys, tmp_path):
    flags = ("--transport=mqtt", "--users=2", "--providers=1", "--keys", keys)
    done = bandmarket("run", *flags, cwd=tmp_path, env=strict | {"REFUSE": "yes"})
    assert done.returncode == 2
    assert "Error: Unable to open pwfile" in " ".join(done.stderr.split())
