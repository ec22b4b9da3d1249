"""A package's names that load their module only when they are first used."""

from collections.abc import Callable, Mapping
from importlib import import_module
from typing import Any


def lazy_names(
    package: str, modules: Mapping[str, str]
) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """The `__getattr__` and `__dir__` of `package`. `modules` has each one's names, with spaces.

    A submodule that lacks the name that it is called by stands for itself.
    """
    homes = {name: module for module, names in modules.items() for name in names.split()}

    def attribute(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        module = import_module(homes[name], package)
        return getattr(module, name, module) if homes[name] == f".{name}" else getattr(module, name)

    return attribute, lambda: sorted(homes)
