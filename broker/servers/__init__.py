"""The brokers that we start ourselves. With keys, each either enforces them or does not start."""

from contextlib import suppress
from pathlib import Path
from pkgutil import resolve_name
from typing import NamedTuple

from broker.endpoint import Endpoint
from broker.errors import AddressError, KeysError
from broker.servers.descriptors import raise_descriptor_limit
from broker.transports import EMBEDDED, ENGINES, TRANSPORTS, Engine

__all__ = ["check_engine", "choose_engine", "engine_for", "serve"]


class Choice(NamedTuple):
    """`note` is for the user, where a better engine is installed but does not start."""

    engine: str
    note: str | None = None


def _failure(engine: Engine, keys: Path | None = None) -> str | None:
    return engine.trial and resolve_name(engine.trial)(keys)


def choose_engine(transport: str, embedded: bool = False) -> Choice:
    """The best broker of that transport that runs on this machine."""
    *better, last = engines = TRANSPORTS[transport].engines
    if embedded:
        if EMBEDDED not in engines:
            raise AddressError(f"the embedded broker does not speak {TRANSPORTS[transport].title}")
        return Choice(EMBEDDED.name)
    note = None
    for engine in better:
        try:
            failure = _failure(engine)
        except FileNotFoundError:
            continue
        if not failure:
            return Choice(engine.name, note)
        note = f"{failure}, so the broker is {last.name}, which is slower"
    return Choice(last.name, note)


def engine_for(endpoint: Endpoint, embedded: bool = False) -> str:
    return choose_engine(endpoint.transport, embedded).engine


def check_engine(endpoint: Endpoint, engine: str) -> None:
    """Raise unless `engine` can give the protection that `endpoint` promises."""
    transport = TRANSPORTS[endpoint.transport]
    if endpoint.scheme != transport.scheme and endpoint.keys is None:
        raise KeysError(
            f"a broker at {endpoint.url} needs --keys; make them with `bandmarket keys`"
        )
    if endpoint.keys is not None and not ENGINES[engine].enforces_keys:
        best, why = transport.engines[0], ""
        with suppress(FileNotFoundError):
            why = f", and {failure}" if (failure := _failure(best)) else ""
        raise KeysError(
            f"keys on {transport.title} need {best.name.title()}{why}; "
            "the embedded broker does not enforce them"
        )
    if endpoint.own_keys() and (failure := _failure(ENGINES[engine], endpoint.keys)):
        raise KeysError(f"with the keys in {endpoint.keys}, {failure}")


def serve(endpoint: Endpoint, engine: str) -> None:
    """Be the broker at `endpoint` until a signal ends this process. No file is left behind."""
    check_engine(endpoint, engine)
    endpoint.check_free()
    raise_descriptor_limit()
    resolve_name(ENGINES[engine].serve)(endpoint)
