"""Packages whose names load on first use: pandas, numba and matplotlib each take longer to import than most solves."""

import contextlib
import gc
import importlib
import sys
from collections.abc import Callable, Iterator, Mapping
from typing import Any

_MANY_MODULES = 100


@contextlib.contextmanager
def collector_paused() -> Iterator[None]:
    """For importing and reading: searching their many new objects for cycles takes a fifth of the time, in vain."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


@contextlib.contextmanager
def importing_for_good() -> Iterator[None]:
    """For a command's heavy imports, whose objects last as long as it does and need never be searched for cycles."""
    count = len(sys.modules)
    with collector_paused():
        yield
        if len(sys.modules) > count + _MANY_MODULES:
            gc.freeze()


def lazy_names(
    package: str, modules: Mapping[str, str], more_classes: Callable[[], Mapping[str, type]] = dict
) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """A package's `__getattr__` and `__dir__`.

    `modules` gives the module, within the package, of each name. `more_classes` gives those that a table lists.
    """

    def names() -> list[str]:
        return sorted({*modules, *more_classes()})

    def load(name: str) -> Any:
        value: Any
        with collector_paused():
            if name in modules:
                module = importlib.import_module(f"{package}.{modules[name]}")
                value = module if modules[name] == name and not hasattr(module, name) else getattr(module, name)
            elif name == "__all__":
                value = names()
            elif name[:1].isupper() and name in more_classes():
                value = more_classes()[name]
            else:
                raise AttributeError(f"module {package!r} has no attribute {name!r}")
        setattr(sys.modules[package], name, value)
        return value

    return load, names
