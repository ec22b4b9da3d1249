"""The failure that is neither bad input nor a market that did not converge."""


class TestbedError(RuntimeError):
    """The testbed itself failed: a broker, a port or a process. It says nothing of the market."""

    __test__ = False  # keeps pytest from collecting it by its name
