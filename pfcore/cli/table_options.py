"""The options that say how tables are read. Every command that takes a profile or measurements gets them from here."""

import functools
import inspect
from collections.abc import Callable, Mapping
from contextvars import ContextVar
from pathlib import Path
from typing import Annotated, Any

import typer


def _option(name: str, metavar: str, text: str, kind: Any = str) -> Any:
    return Annotated[kind | None, typer.Option(f"--{name.replace('_', '-')}", metavar=metavar, help=text)], None


# Each is an argument of `read_table`.
_OF_TABLES: dict[str, tuple[Any, Any]] = {
    "columns": _option("columns", "FILE", "A tag map: a table of tag, column and optionally scale.", Path),
    "stamps": _option("stamps", "WHICH", "Whether the table's times mark the start or the end of each step."),
    "bad_data": _option("bad_data", "HOW", "For bad cells and missing rows: error, skip or interpolate."),
    "decimal": _option("decimal", "MARK", 'The table\'s decimal mark, "." or ",".'),
    "date_order": _option("date_order", "ORDER", "The table's dates: dmy, mdy or ymd."),
    "time_zone": _option("time_zone", "ZONE", "The table's time zone, such as Europe/Berlin."),
    "sheet": _option("sheet", "NAME", "The sheet of a workbook to read."),
    "encoding": _option("encoding", "NAME", "The code page of a table that is not Unicode, such as cp1250."),
    "allow_gaps": (
        Annotated[bool, typer.Option("--allow-gaps", help="Accept missing or uneven times in the table.")],
        False,
    ),
}
# For a command that reads both.
_OF_METERS: dict[str, tuple[Any, Any]] = {
    "meter_columns": _option("meter_columns", "FILE", "A tag map for the measurements.", Path),
    "meter_stamps": _option("meter_stamps", "WHICH", "As --stamps, where the measurements differ from the profile."),
    "meter_sheet": _option("meter_sheet", "NAME", "The sheet that holds the measurements."),
}

_given: ContextVar[Mapping[str, Any]] = ContextVar("table_options")


def for_profile() -> dict[str, Any]:
    """The arguments for `read_table` that the running command was given."""
    return _shares()[0]


def for_meters() -> dict[str, Any]:
    """Likewise for `read_measurements`."""
    return _shares()[1]


def _shares() -> tuple[dict[str, Any], dict[str, Any]]:
    """An option serves both files, but for the tag map and the sheet. Without a profile, those serve the meters."""
    given = {name: str(value) if isinstance(value, Path) else value for name, value in _given.get({}).items() if value}
    shared = {name: given[name] for name in _OF_TABLES if name in given}
    own = {name.removeprefix("meter_"): given[name] for name in _OF_METERS if name in given}
    meters = {name: value for name, value in shared.items() if name != "allow_gaps"}
    if "measurements" not in given:
        return shared | {f"meter_{name}": value for name, value in own.items()}, {}
    if "profile" not in given:
        return {}, meters | own
    meters.pop("columns", None)
    if "sheet" in meters and "sheet" not in own:
        # A lone --sheet is for the file that the command is about.
        (shared if given.get("is_about_meters") else meters).pop("sheet")
    return shared, meters | own


def with_table_options(command: Callable[..., None]) -> Callable[..., None]:
    """The command with these options after its own, if it has an argument named `profile` or `measurements`."""
    signature = inspect.signature(command)
    files = {"profile", "measurements"} & signature.parameters.keys()
    if not files:
        return command
    options = _OF_TABLES | (_OF_METERS if len(files) == 2 else {})
    added = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation)
        for name, (annotation, default) in options.items()
    ]
    is_about_meters = (
        "measurements" in files and signature.parameters["measurements"].default is inspect.Parameter.empty
    )

    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        token = _given.set(
            {name: arguments[name] for name in (*options, *files)} | {"is_about_meters": is_about_meters}
        )
        try:
            command(**{name: arguments[name] for name in signature.parameters})
        finally:
            _given.reset(token)

    run.__signature__ = signature.replace(parameters=[*signature.parameters.values(), *added])  # type: ignore[attr-defined]
    run.__annotations__ = command.__annotations__ | {each.name: each.annotation for each in added}
    return run
