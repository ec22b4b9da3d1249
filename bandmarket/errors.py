"""The two ways in which the mathematics refuses to answer, and the warning that it may add."""

from typing import Self


class InputError(ValueError):
    """The caller's data is wrong. The message names the value and what was expected."""


class SolverError(RuntimeError):
    """No answer could be certified, so none is given."""


class Caution(str):
    """A warning: a sentence for people, with a `code` such as `unconfirmed` for programs."""

    code: str

    def __new__(cls, code: str, text: str) -> Self:
        caution = super().__new__(cls, text)
        caution.code = code
        return caution

    def __reduce__(self) -> tuple[type[Self], tuple[str, str]]:
        return type(self), (self.code, str(self))


def code_of(warning: str) -> str:
    """A plain sentence, as a user's own or one from an earlier release, has the code `other`."""
    return warning.code if isinstance(warning, Caution) else "other"
