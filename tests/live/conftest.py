import socket
from contextlib import ExitStack

import pytest

from broker import Endpoint
from tests.commands import started, until


@pytest.fixture
def own_broker(tmp_path):
    """Call with a transport for the endpoint of a running `bandmarket broker`."""
    with ExitStack() as stack:

        def start(transport):
            endpoint = Endpoint.free(transport)
            stack.enter_context(started("broker", "--listen", endpoint.url, cwd=tmp_path))
            until(lambda: listening(endpoint.port), "the broker")
            return endpoint

        yield start


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0
