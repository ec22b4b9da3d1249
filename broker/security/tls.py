"""An MQTT client's credentials: from the keys if it has any, and otherwise from the environment.

The broker's certificate and name are always checked. Keys trust their own authority and no other.
"""

import os
import ssl
from dataclasses import dataclass, field

from broker.endpoint import Endpoint
from broker.errors import KeysError
from broker.keys import AUTHORITY

USERNAME, PASSWORD = "BANDMARKET_MQTT_USERNAME", "BANDMARKET_MQTT_PASSWORD"


@dataclass(frozen=True)
class Login:
    """`if_denied` and `if_untrusted` say what to do when the broker, or we, refuse the other."""

    tls: ssl.SSLContext | None
    username: str | None
    password: str | None = field(repr=False)
    if_denied: str
    if_untrusted: str


def login_for(endpoint: Endpoint) -> Login:
    if keys := endpoint.own_keys():
        try:
            tls = ssl.create_default_context(cafile=keys.path(AUTHORITY))
        except ssl.SSLError:
            raise KeysError(f"{keys.path(AUTHORITY)} is damaged; expected a certificate") from None
        return Login(
            tls,
            keys.name,
            keys.password,
            f"it does not accept the password in {keys.folder}",
            f"Its keys and those in {keys.folder} must come from the same "
            f"`bandmarket keys --host {endpoint.host}`",
        )
    username, password = os.environ.get(USERNAME) or None, os.environ.get(PASSWORD) or None
    if password and not username:
        raise KeysError(f"{PASSWORD} is set, but {USERNAME} is not")
    return Login(
        ssl.create_default_context() if endpoint.scheme == "mqtts" else None,
        username,
        password,
        f"it does not accept {USERNAME} and {PASSWORD}"
        if username
        else f"it requires a password; give --keys, or set {USERNAME} and {PASSWORD}",
        "Give --keys, or name your own certificate authority in SSL_CERT_FILE",
    )
