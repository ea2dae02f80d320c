"""Exports that are imported on first use, so that `fleetform --help` and a plugin's hooks load no NumPy."""

from collections.abc import Callable
from importlib import import_module


def lazy_exports(package: str, modules: dict[str, tuple[str, ...]]) -> Callable[[str], object]:
    """A module-level `__getattr__` that finds each name in the module of `package` under which it is listed."""

    def find(name: str) -> object:
        for module, names in modules.items():
            if name in names:
                return getattr(import_module(f"{package}.{module}"), name)
        raise AttributeError(f"module {package!r} has no attribute {name!r}")

    return find
