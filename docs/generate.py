"""Writes the reference pages from the code: python docs/generate.py. A test fails while they are out of date."""

import inspect
import textwrap
import types
import typing
from pathlib import Path

import typer

import pfcore as pf
from pfcore.cli.app import app
from pfcore.docstrings import attributes
from pfcore.elements.kinds import TABLE_FIELDS
from pfcore.internal import internal_members
from pfcore.record import Record, record_class_in

FOLDER = Path(__file__).parent
MODULES = (pf, pf.lines, pf.report)
_MARK = "<!-- The rest of this page is written by docs/generate.py. -->"
_WORDS = {float: "number", int: "whole number", str: "text", bool: "true or false", complex: "[real, imaginary]"}


def public(module: types.ModuleType) -> dict[str, object]:
    """Each name once, in the first module that has it."""
    earlier = MODULES[: MODULES.index(module)]
    names = (name for name in module.__all__ if not any(name in each.__all__ for each in earlier))
    return {name: getattr(module, name) for name in names if not inspect.ismodule(getattr(module, name))}


def is_record(subject: object) -> bool:
    return isinstance(subject, type) and issubclass(subject, Record)


def members(cls: type) -> dict[str, object]:
    """Its own public methods and properties."""
    bases = (base for base in reversed(cls.__mro__) if base.__module__.startswith("pfcore"))
    own = {name: member for base in bases for name, member in vars(base).items() if not name.startswith("_")}
    return {
        name: member
        for name, member in own.items()
        if hasattr(member, "__get__") and name not in (*getattr(cls, "_fields", ()), *internal_members(cls))
    }


def signature(function: object) -> str:
    own = inspect.signature(function)
    parameters = [each.replace(annotation=each.empty) for each in own.parameters.values() if each.name != "self"]
    return str(own.replace(parameters=parameters, return_annotation=own.empty))


def commands() -> dict[str, object]:
    return typer.main.get_command(app).commands


def _line(text: str | None) -> str:
    return " ".join((text or "").split()).replace("|", "\\|")


def _kind(annotation: object) -> str:
    origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
    if origin is typing.Annotated:
        return _kind(arguments[0])
    if origin is typing.Literal:
        return ", ".join(f'`"{each}"`' if isinstance(each, str) else str(each) for each in arguments)
    if origin in (typing.Union, types.UnionType):
        return " or ".join(dict.fromkeys(_kind(each) for each in arguments if each is not type(None)))
    if origin is tuple:
        return f"list of {_kind(arguments[0])}" if arguments[-1] is ... else f"[{', '.join(map(_kind, arguments))}]"
    if is_record(annotation):
        return f"[{annotation.__name__}](#{annotation.__name__.lower()})"
    return _WORDS.get(annotation, "file" if annotation is pf.Profile else "table")


def _default(field: typing.Any) -> str:
    if field.is_required():
        return "required"
    value = field.default
    if isinstance(value, complex):
        value = value.real, value.imag
    shown = f'"{value}"' if isinstance(value, str) else str(list(value) if isinstance(value, tuple) else value).lower()
    return "" if value in (None, (), "") else f"`{shown}`"


def _record(cls: type[Record]) -> list[str]:
    texts = attributes(cls)
    rows = ["| Field | Type | Default | Meaning |", "|---|---|---|---|"]
    for name, field in sorted(
        cls.model_fields.items(), key=lambda item: (item[0] != "name", not item[1].is_required())
    ):
        rows.append(f"| `{name}` | {_kind(field.annotation)} | {_default(field)} | {_line(texts[name])} |")
    return [f"## {cls.__name__}", _line(cls.__doc__), "\n".join(rows)]


def file_format() -> list[str]:
    classes = [pf.Network]
    for cls in classes:
        inner = (record_class_in(field.annotation) for field in cls.model_fields.values())
        classes += [each for each in dict.fromkeys(inner) if each and each not in classes]
    return [part for cls in classes for part in _record(cls)]


def _described(name: str, subject: object) -> list[str]:
    if inspect.isfunction(subject):
        call = textwrap.fill(name + signature(subject), 116, subsequent_indent="    ")
        return [f"### {name}", f"```text\n{call}\n```", inspect.getdoc(subject)]
    if not inspect.isclass(subject):
        return [f"### {name}", "A mapping with the keys " + ", ".join(f'`"{key}"`' for key in subject) + "."]
    rows = {} if is_record(subject) and name in pf.__all__ else attributes(subject)
    for member, value in members(subject).items():
        if member != "updated" or subject is pf.Network:
            rows.pop(member, None)
            rows[member + (signature(value) if inspect.isfunction(value) else "")] = value.__doc__
    table = ["| Member | |", "|---|---|", *(f"| `{member}` | {_line(text)} |" for member, text in rows.items())]
    return [f"### {name}", inspect.getdoc(subject), "\n".join(table)] if rows else []


def reference() -> list[str]:
    solution, by_columns = pf.solve(pf.read(FOLDER.parent / "networks" / "study66.toml")), {}
    for field in ("buses", "nodes", "currents", *TABLE_FIELDS):
        by_columns.setdefault(" ".join(f"`{name}`" for name in getattr(solution, field)), []).append(f"`{field}`")
    rows = (f"| {', '.join(fields)} | {columns} |" for columns, fields in by_columns.items())
    parts = ["\n".join(["| Table | Columns |", "|---|---|", *rows])]
    for module in MODULES:
        names = sorted(public(module).items(), key=lambda item: not inspect.isfunction(item[1]))
        parts += [f"## {module.__name__}", *(part for name, subject in names for part in _described(name, subject))]
    return parts


def command_line() -> list[str]:
    parts, users = [], {}
    for name, command in commands().items():
        arguments = [each.metavar for each in command.params if each.param_type_name == "argument"]
        options = {
            f"`{' / '.join([*each.opts, *each.secondary_opts])}{f' {each.metavar}' if each.metavar else ''}`": each.help
            for each in command.params
            if each.param_type_name == "option"
        }
        parts += [f"## pfcore {' '.join([name, *arguments])}", _line(command.help), "Options: " + ", ".join(options)]
        for option, text in options.items():
            users.setdefault(option, {}).setdefault(_line(text), []).append(name)
    rows = [
        f"| {option} | {text}{' (' + ', '.join(names) + ')' if len(texts) > 1 and len(names) < 3 else ''} |"
        for option, texts in sorted(users.items())
        for text, names in texts.items()
    ]
    return [*parts, "## Options", "\n".join(["| Option | Meaning |", "|---|---|", *rows])]


PAGES = {"file-format.md": file_format, "reference.md": reference, "commands.md": command_line}


def page(name: str) -> str:
    opening = (FOLDER / name).read_text(encoding="utf-8").partition(_MARK)[0]
    return "\n\n".join([opening + _MARK, *PAGES[name]()]) + "\n"


if __name__ == "__main__":
    for name in PAGES:
        (FOLDER / name).write_text(page(name), encoding="utf-8", newline="\n")
