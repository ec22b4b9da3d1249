"""A ZeroMQ client's side of CURVE: its keys, and the reason when a broker will not have it.

ZeroMQ reports a failed handshake only to a monitor, and a broker that cannot read a client's
first words just hangs up. So does a tunnel with no broker behind it. The broker's greeting, which
is sent in the clear and names its mechanism, tells the two apart.
"""

import asyncio

import zmq
from zmq.utils.monitor import parse_monitor_message

from broker.endpoint import Endpoint
from broker.errors import KeysError
from broker.security.folder import BROKER_PUBLIC, Keys

_FAILURES = (
    zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
    | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
    | zmq.EVENT_HANDSHAKE_FAILED_AUTH
)
_HANG_UPS = 5  # in a row; a broker that is just stopping causes one
_GREETING_START = b"\xff" + bytes(8) + b"\x7f\x03"  # ZMTP 3: the signature and the major version
_MECHANISM = slice(12, 32)


def client_options(keys: Keys | None) -> dict[int, bytes]:
    if keys is None:
        return {}
    return {
        zmq.CURVE_SERVERKEY: usable(keys.curve_key(BROKER_PUBLIC), keys),
        zmq.CURVE_PUBLICKEY: zmq.curve_public(usable(keys.secret, keys)),
        zmq.CURVE_SECRETKEY: keys.secret,
    }


def usable(key: bytes, keys: Keys) -> bytes:
    """Not every 40 characters of Z85 are 32 bytes."""
    try:
        zmq.curve_public(key)
    except zmq.ZMQError:
        raise KeysError(f"a CURVE key in {keys.folder} is damaged") from None
    return key


class Handshakes:
    """Follows the handshakes of one socket. Make it before the socket connects."""

    def __init__(self, socket: zmq.Socket[bytes], endpoint: Endpoint) -> None:
        self._socket, self._endpoint = socket, endpoint
        self._monitor = socket.get_monitor_socket(_FAILURES | zmq.EVENT_HANDSHAKE_SUCCEEDED)
        self._failures, self._denied = 0, False
        # An unread monitor would in the end block ZeroMQ's own thread.
        asyncio.get_running_loop().add_reader(self._monitor.fileno(), self._read)
        self._read()

    def close(self) -> None:
        asyncio.get_running_loop().remove_reader(self._monitor.fileno())
        self._socket.disable_monitor()
        self._monitor.close(linger=0)

    async def refusal(self) -> str | None:
        """Why trying again cannot help, if that is certain."""
        keys = self._endpoint.keys
        if self._denied:
            return f"the key in {keys} is not on its allow-list"
        if not self._failures:
            return None
        mechanism = await self._mechanism()
        if mechanism == b"CURVE" and keys is None:
            return "it requires keys; give --keys"
        if mechanism == b"NULL" and keys is not None:
            return "it runs without keys; start it with --keys too"
        if mechanism == b"CURVE" and self._failures >= _HANG_UPS:
            return f"its keys and those in {keys} are not from the same `bandmarket keys`"
        return None

    def _read(self) -> None:
        while self._monitor.poll(0):
            event = parse_monitor_message(self._monitor.recv_multipart())["event"]
            self._failures = self._failures + 1 if event & _FAILURES else 0
            self._denied = event == zmq.EVENT_HANDSHAKE_FAILED_AUTH

    async def _mechanism(self) -> bytes | None:
        try:
            async with asyncio.timeout(2):
                host, port = self._endpoint.host, self._endpoint.port
                reader, writer = await asyncio.open_connection(host, port)
                try:
                    writer.write(_GREETING_START)
                    return (await reader.readexactly(_MECHANISM.stop))[_MECHANISM].rstrip(b"\0")
                finally:
                    writer.close()
        except (OSError, EOFError):
            return None
