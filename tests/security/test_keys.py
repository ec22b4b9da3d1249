"""Making keys, and the commands' refusals to run unprotected."""

import shutil
import stat
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest
from cryptography import x509

from broker import AddressError, Endpoint, connect
from broker.security.making import make_keys
from broker.servers import check_engine
from tests.commands import bandmarket, read_json
from tests.needs import need


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def secrets_in(folder):
    files = [path for kind in ("secret", "password", "key") for path in folder.rglob(f"*.{kind}")]
    return {max(path.read_bytes().splitlines(), key=len) for path in files}


def test_keys_are_private_apart_and_never_overwritten(tmp_path):
    flags = ("--host", "lab.example", "--host", "192.0.2.7")
    done, folder = bandmarket("keys", "k", *flags, cwd=tmp_path, umask=0), tmp_path / "k"
    assert done.returncode == 0
    assert {stat.S_IMODE(path.stat().st_mode) for path in [folder, *folder.rglob("*")]} == {
        0o600,
        0o700,
    }
    assert len(secrets_in(folder)) == 6
    for part in ("node", "orchestrator", "broker"):
        visible = b"".join(contents(folder / part).values()) + done.stdout.encode()
        assert {one for one in secrets_in(folder) if one in visible} == secrets_in(folder / part)
    certificate = x509.load_pem_x509_certificate((folder / "broker/tls.crt").read_bytes())
    names = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
    assert {"lab.example", "192.0.2.7", "localhost"} <= {str(name.value) for name in names}

    before = contents(folder)
    with pytest.raises(AddressError, match="never overwritten"):
        make_keys(folder)
    assert contents(folder) == before


@pytest.mark.parametrize("host", ["", "lab:8883", "mqtts://lab", "läb"])
def test_a_bad_host_makes_no_keys(host, tmp_path):
    with pytest.raises(AddressError, match="expected a host name"):
        make_keys(tmp_path / "k", [host])
    assert not (tmp_path / "k").exists()


@pytest.mark.parametrize(
    ("transport", "file", "content", "message"),
    [
        ("zmq", "node.secret", "short", "damaged"),
        ("zmq", "node.secret", "#" * 40, "damaged"),
        ("zmq", "broker.public", "", "holds 0 keys"),
        ("mqtt", "ca.crt", "nonsense", "damaged"),
    ],
)
async def test_damaged_keys_are_named(transport, file, content, message, keys, tmp_path):
    shutil.copytree(keys / "node", tmp_path / "node")
    (tmp_path / "node" / file).write_text(content)
    with pytest.raises(AddressError, match=message):
        connect(Endpoint.free(transport, tmp_path))


def test_no_broker_runs_with_less_protection_than_was_asked_for(keys):
    locked = Endpoint.parse("mqtts://127.0.0.1", keys, "broker")
    with pytest.raises(AddressError, match="need Mosquitto"):
        check_engine(locked, "amqtt")
    with pytest.raises(AddressError, match="needs --keys"):
        check_engine(replace(locked, keys=None), "mosquitto")
    with pytest.raises(AddressError, match="no keys for the broker"):
        check_engine(replace(locked, keys=keys / "node"), "mosquitto")
    with pytest.raises(AddressError, match="expected mqtts://"):
        Endpoint.parse("mqtt://127.0.0.1", keys)


def test_listening_beyond_loopback_takes_keys_or_a_flag(tmp_path):
    done = bandmarket("broker", "--listen", "tcp://0.0.0.0:5555", cwd=tmp_path)
    assert done.returncode == 2
    assert "--keys" in done.stderr
    assert "--insecure" in done.stderr


@pytest.mark.parametrize(("transport", "scheme"), [("zmq", "tcp"), ("mqtt", "mqtts")])
def test_a_run_with_keys_converges_and_records_no_secret(transport, scheme, keys, tmp_path):
    need(transport == "zmq" or shutil.which("mosquitto"), "Mosquitto")
    market = ("--users", 3, "--providers", 2, "--algorithm", "proximal", "--lockstep")
    flags = ("--transport", transport, "--keys", keys, "--out", "out")
    done = bandmarket("run", *market, *flags, cwd=tmp_path)
    assert done.returncode == 0
    assert read_json(tmp_path / "out/processes.json")["broker"].startswith(f"{scheme}://")
    recorded = contents(tmp_path) | {Path(): (done.stdout + done.stderr).encode()}
    assert not [path for path, data in recorded.items() for one in secrets_in(keys) if one in data]


def test_a_node_does_not_load_the_library_that_makes_keys():
    code = "import sys, nodes.command, broker.zeromq, broker.mqtt; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-P", "-c", code], text=True).split()
    assert "broker.security.tls" in loaded
    assert "cryptography" not in loaded
