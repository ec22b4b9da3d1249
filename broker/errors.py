"""The ways in which moving bytes fails."""


class AddressError(ValueError):
    """A broker's address, or the keys that go with it, cannot be used as given."""


class TransportError(RuntimeError):
    """A broker cannot be started or reached."""


class KeysError(AddressError):
    """Keys or passwords are missing, damaged or refused, so trying again cannot help."""
