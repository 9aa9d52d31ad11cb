"""Lets a program say that kernels are being compiled, without importing numba."""

from collections.abc import Callable

listeners: list[Callable[[], None]] = []
"""Each is called whenever a kernel is not in the cache."""


def announce() -> None:
    for listener in listeners:
        listener()
