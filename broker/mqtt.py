"""The bus on MQTT 3.1.1, at QoS 0 with nothing retained.

aiomqtt does not reconnect, so one task connects, subscribes and publishes, again and again.
"""

import asyncio
import logging
import re
import secrets
import socket
from collections import deque
from contextlib import suppress
from typing import Any

import aiomqtt

from broker.bus import QUEUE_MESSAGES, Bus
from broker.endpoint import Endpoint
from broker.security.tls import login_for

_RETRY_S = 0.1
_CONNECT_S, _SUBSCRIBE_S = 10, 30  # aiomqtt waits the first out even if the broker has hung up
_DENIED = (134, 135)  # paho's codes for a bad password, and for not authorised
_UNTRUSTED = re.compile(r"certificate verify failed: (.*?)\.? \(_ssl")
_MUTE = "no answer. If it has keys, use mqtts:// and --keys"
_QUIET = logging.getLogger("broker.mqtt.client")
_QUIET.disabled = True  # it reports each failed attempt; `trouble` holds the last one


class _Client(aiomqtt.Client):
    """aiomqtt starts to watch a socket one turn of the loop late, even if it has closed by then."""

    def _on_socket_register_write(self, client: Any, userdata: Any, sock: Any) -> None:
        self._loop.call_soon_threadsafe(self._watch, sock)

    def _watch(self, sock: socket.socket) -> None:
        if sock.fileno() >= 0:
            self._loop.add_writer(sock.fileno(), self._flush)

    def _flush(self) -> None:
        try:
            self._client.loop_write()
        except Exception as error:
            if not self._disconnected.done():
                self._disconnected.set_exception(error)


class MqttBus(Bus):
    def __init__(self, endpoint: Endpoint) -> None:
        super().__init__(endpoint)
        self._login = login_for(endpoint)
        self._refused: str | None = None
        self._outbox: deque[tuple[str, bytes]] = deque(maxlen=QUEUE_MESSAGES)
        self._unsubscribed: list[str] = []
        self._work, self._idle = asyncio.Event(), asyncio.Event()
        self._connected = False
        self._task = asyncio.create_task(self._stay_connected())

    def publish(self, topic: str, payload: bytes) -> None:
        if self._connected:
            self._outbox.append((topic, payload))
            self._idle.clear()
            self._work.set()

    async def close(self) -> None:
        if self._connected:
            with suppress(TimeoutError):
                await asyncio.wait_for(self._idle.wait(), 0.5)
        while not self._task.done():  # a cancellation can be lost inside the client's own waits
            self._task.cancel()
            await asyncio.wait([self._task], timeout=0.5)

    def _subscribe(self, topic: str) -> None:
        self._unsubscribed.append(topic)
        self._work.set()

    async def _refusal(self) -> str | None:
        return self._refused

    def _note_failure(self, error: BaseException) -> None:
        self.trouble, self._refused = str(error), None
        if isinstance(error, aiomqtt.MqttCodeError) and error.rc in _DENIED:
            self._refused = self._login.if_denied
        elif untrusted := _UNTRUSTED.search(self.trouble):  # aiomqtt passes on only the text
            self._refused = (
                f"its certificate is not trusted ({untrusted[1]}). {self._login.if_untrusted}"
            )
        elif not self._login.tls and self.trouble == "Operation timed out":
            self.trouble = _MUTE
        elif self._login.tls and re.search("SSL|EOF|reset", self.trouble):
            self.trouble += ". Does it speak TLS on this port?"

    def _client(self) -> aiomqtt.Client:
        dispatch = self._dispatch

        class Straight(asyncio.Queue[aiomqtt.Message]):
            """Hands each message on as it is read, sparing the task that `messages` makes."""

            def put_nowait(self, item: aiomqtt.Message) -> None:
                dispatch(item.topic.value.encode(), item.payload)

        return _Client(
            self.endpoint.host,
            self.endpoint.port,
            identifier=f"bandmarket-{secrets.token_hex(6)}",
            keepalive=30,
            timeout=_CONNECT_S,
            username=self._login.username,
            password=self._login.password,
            tls_context=self._login.tls,
            logger=_QUIET,
            queue_type=Straight,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        )

    async def _stay_connected(self) -> None:
        while True:
            if self.trouble is None and self._login.tls is None:
                self.trouble = _MUTE
            try:
                async with self._client() as client, asyncio.TaskGroup() as tasks:
                    self._unsubscribed = [topic.decode() for topic in self._handlers]
                    self._connected, self.trouble, self._refused = True, None, None
                    tasks.create_task(self._write(client))
                    await anext(client.messages)  # yields nothing; raises when the line drops
            except* aiomqtt.MqttError as errors:
                self._note_failure(errors.exceptions[0])
            self._connected = False
            self._outbox.clear()
            await asyncio.sleep(_RETRY_S)

    async def _write(self, client: aiomqtt.Client) -> None:
        while True:
            if self._unsubscribed:
                topics, self._unsubscribed = self._unsubscribed, []
                await client.subscribe([(topic, 0) for topic in topics], timeout=_SUBSCRIBE_S)
            elif self._outbox:
                await client.publish(*self._outbox.popleft(), timeout=float("inf"))
            else:
                self._idle.set()
                self._work.clear()
                await self._work.wait()
