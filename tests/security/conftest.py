import pytest

from broker.security.making import make_keys


@pytest.fixture(scope="session")
def keys(tmp_path_factory):
    make_keys(folder := tmp_path_factory.mktemp("keys"))
    return folder


@pytest.fixture(scope="session")
def other_keys(tmp_path_factory):
    make_keys(folder := tmp_path_factory.mktemp("other-keys"))
    return folder


@pytest.fixture(autouse=True)
def no_login(monkeypatch):
    for name in ("BANDMARKET_MQTT_USERNAME", "BANDMARKET_MQTT_PASSWORD"):
        monkeypatch.delenv(name, raising=False)
