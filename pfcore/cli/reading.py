"""The options that say how a network file is read. Every command that takes a network gets them from here."""

import functools
import inspect
from collections.abc import Callable, Mapping
from contextvars import ContextVar
from pathlib import Path
from typing import Annotated, Any

import typer

# Each is an argument of `pfcore.read`, with its option and its default.
_OPTIONS: dict[str, tuple[Any, Any]] = {
    "schedule": (
        Annotated[
            Path | None,
            typer.Option(
                "--schedule", metavar="FILE", help="Towers and phasing for the network's lines, as a workbook."
            ),
        ],
        None,
    ),
    "frequency_hz": (
        Annotated[
            float | None, typer.Option("--frequency-hz", metavar="HZ", help="For a network file that states none.")
        ],
        None,
    ),
    "reactive_limits": (
        Annotated[
            bool,
            typer.Option("--reactive-limits/--no-reactive-limits", help="Whether machines keep their reactive limits."),
        ],
        True,
    ),
}
_NETWORK_ARGUMENTS = {"network", "file"}

_given: ContextVar[Mapping[str, Any]] = ContextVar("reading_options")


def given() -> Mapping[str, Any]:
    """The arguments for `pfcore.read` that the running command was given."""
    return {name: value for name, value in _given.get({}).items() if name in _OPTIONS}


def argument(name: str) -> Any:
    """Any argument of the running command, or None if it has no such argument."""
    return _given.get({}).get(name)


def with_reading_options(command: Callable[..., None]) -> Callable[..., None]:
    """The command with these options after its own, if it has an argument named `network` or `file`."""
    signature = inspect.signature(command)
    if _NETWORK_ARGUMENTS.isdisjoint(signature.parameters):
        return command

    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        token = _given.set(arguments)
        try:
            command(**{name: value for name, value in arguments.items() if name not in _OPTIONS})
        finally:
            _given.reset(token)

    added = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation)
        for name, (annotation, default) in _OPTIONS.items()
    ]
    run.__signature__ = signature.replace(parameters=[*signature.parameters.values(), *added])  # type: ignore[attr-defined]
    run.__annotations__ = command.__annotations__ | {each.name: each.annotation for each in added}
    return run
