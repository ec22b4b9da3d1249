"""Real faults below the application: a network of the test's own, a relay, a strict Mosquitto."""

import asyncio
import ctypes
import os
import shutil
import subprocess
import sys
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import partial
from pathlib import Path
from threading import Event, Thread

from broker import Endpoint
from broker.servers.mosquitto import find_mosquitto
from tests.commands import PATIENCE_S, until
from tests.needs import need
from tests.sites import listening

_NEW_NETWORK = 0x40000000  # CLONE_NEWNET
_CURRENT = Path("/proc/thread-self/ns/net")


class Network(ExitStack):
    """Inside `with Network() as network:` the calling thread has a loopback to itself.

    So have the threads and processes that it starts there, and `Site` works as ever.
    """

    def __enter__(self):
        need(sys.platform == "linux" and shutil.which("nft") and shutil.which("ip"), "nftables")
        libc = ctypes.CDLL(None)
        with ExitStack() as stack:
            home = os.open(_CURRENT, os.O_RDONLY)
            stack.callback(os.close, home)
            need(libc.unshare(_NEW_NETWORK) == 0, "the right to make a network namespace")
            stack.callback(libc.setns, home, _NEW_NETWORK)
            subprocess.run(["ip", "link", "set", "lo", "up", "mtu", "1500"], check=True)
            self._namespace = _CURRENT.readlink()
            self.enter_context(stack.pop_all())
        return self

    def drop(self, percent=100):
        """From now on the kernel loses this share of all packets, unknown to their senders."""
        assert _CURRENT.readlink() == self._namespace, "not in this network"
        chance = f"numgen random mod 10000 < {round(100 * percent)}" if percent < 100 else ""
        rules = f"""
            table inet faults {{ chain input {{ type filter hook input priority 0; }}; }}
            flush table inet faults
            {f"add rule inet faults input {chance} drop" if percent else ""}
        """
        subprocess.run(["nft", "-f", "-"], input=rules, text=True, check=True)

    def heal(self):
        self.drop(0)


class Relay(ExitStack):
    """`with Relay(broker_endpoint) as relay:` forwards connections made to `relay.endpoint`.

    `sent` holds, for each connection so far, the bytes from its client, if `record` is set. Each
    direction takes `delay_s`.
    """

    def __init__(self, target, record=False, delay_s=0.0):
        super().__init__()
        self._target, self._record, self._delay_s = target, record, delay_s
        self.endpoint = Endpoint.free(target.transport, target.keys, target.identity)
        self.sent, self._stalled, self._flows = [], (), []

    def __enter__(self):
        ready = Event()
        thread = Thread(target=asyncio.run, args=(self._serve(ready),), daemon=True)
        thread.start()
        assert ready.wait(PATIENCE_S)
        self.callback(thread.join)
        self.callback(self._loop.call_soon_threadsafe, self._stop.set)
        return self

    def stall(self, ways=("up", "down")):
        """Acknowledge, but forward nothing more: for good on each connection made before `heal`."""
        self._stalled = ways
        for flow in self._flows:
            flow.difference_update(ways)

    def heal(self):
        self._stalled = ()

    async def _serve(self, ready):
        self._loop, self._stop = asyncio.get_running_loop(), asyncio.Event()
        with ExitStack() as servers:
            for port, onward in zip(self.endpoint.ports, self._target.ports, strict=True):
                server = await asyncio.start_server(partial(self._join, onward), "127.0.0.1", port)
                servers.enter_context(closing(server))
            ready.set()
            await self._stop.wait()

    async def _join(self, port, from_client, to_client):
        self._flows.append(flow := {"up", "down"} - {*self._stalled})
        self.sent.append(sent := bytearray())

        async def pump(way, reader, writer):
            with suppress(OSError):
                while chunk := await reader.read(65_536):
                    if way == "up" and self._record:
                        sent.extend(chunk)
                    if way in flow and self._delay_s:
                        self._loop.call_later(self._delay_s, writer.write, chunk)
                    elif way in flow:
                        writer.write(chunk)
                        await writer.drain()
            if way in flow:
                writer.close()

        with closing(to_client), suppress(OSError, asyncio.CancelledError):
            from_broker, to_broker = await asyncio.open_connection(self._target.host, port)
            with closing(to_broker):
                await asyncio.gather(
                    pump("up", from_client, to_broker), pump("down", from_broker, to_client)
                )


@contextmanager
def stock_mosquitto(folder, *settings):
    """Someone else's Mosquitto, with these lines of configuration. Yields its endpoint."""
    need(program := find_mosquitto(), "Mosquitto")
    endpoint, path = Endpoint.free("mqtt"), folder / "mosquitto.conf"
    lines = [f"listener {endpoint.port} 127.0.0.1", "allow_anonymous true", "user root", *settings]
    path.write_text("\n".join([*lines, "log_dest none", ""]))
    with subprocess.Popen([program, "-c", path]) as process:
        try:
            until(lambda: process.poll() is not None or listening(endpoint.port), "Mosquitto")
            assert process.poll() is None
            yield endpoint
        finally:
            process.kill()


def acl(folder, *topics):
    """The line of configuration that allows these topics and no others."""
    (folder / "acl").write_text("".join(f"topic readwrite {topic}\n" for topic in topics))
    return f"acl_file {folder / 'acl'}"
