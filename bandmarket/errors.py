"""The two ways in which the mathematics refuses to answer."""


class InputError(ValueError):
    """The caller's data is wrong. The message names the value and what was expected."""


class SolverError(RuntimeError):
    """No answer could be certified, so none is given."""
