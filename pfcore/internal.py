"""The inner interface of public classes: members that pfcore's other packages use, and users should not.

A leading underscore means that only a member's own package uses it. These have plain names instead, and are declared
on their class. They are left out of the reference and of tab completion, and may change in any release.
"""

from collections.abc import Callable
from typing import Any, TypeVar

C = TypeVar("C", bound=type)

_DECLARED: dict[type, frozenset[str]] = {}


def internal(*members: str) -> Callable[[C], C]:
    """A class decorator that declares these members internal, in subclasses too."""

    def declare(cls: C) -> C:
        _DECLARED[cls] = frozenset(members)
        cls.__dir__ = _public_dir  # type: ignore[method-assign,assignment]
        return cls

    return declare


def internal_members(cls: type) -> frozenset[str]:
    """Those that the class or any of its bases declares."""
    return frozenset[str]().union(*(_DECLARED.get(base, ()) for base in cls.__mro__))


def _public_dir(instance: Any) -> list[str]:
    return sorted(set(object.__dir__(instance)) - internal_members(type(instance)))
