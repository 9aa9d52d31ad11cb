"""Reads the TOML network file."""

import re
import tomllib
from pathlib import Path
from typing import Any

from pfcore.errors import InputError
from pfcore.files import read_text
from pfcore.network import Network
from pfcore.network.columns import read_profile
from pfcore.profile import Profile
from pfcore.tables.format import TableFormat
from pfcore.tables.sheet import AdvisedError, shown

FORMAT = 1

# A zero character marks where the parser stopped.
_SYNTAX_HINTS = {
    r"\\.?\0": "A path with backslashes needs 'single quotes'",
    r"\0[\xa0\u2000-\u200b\u202f]": "It holds a no-break space, as pasted text may. Type a plain one",
    r"\0[\u2018-\u201e]": 'Quotation marks must be straight: "',
    r"\d\0,\d|\0\.\d|\d\0\.": "A number has a decimal point, with a digit on each side",
    r"\d ?\0([+-] ?[\d.]*)?j": "A complex number is written [real, imaginary]",
    r"\0(True|False|TRUE|FALSE)": "Write true and false in lower case",
    r"\d ?\0[a-zA-Z%]": "A number has no unit after it: the unit is in the field's name",
    r"= ?\0[^\W\d]": 'Text needs "quotation marks"',
}


def read_toml(path: Path) -> Network:
    fields = parsed_toml(path)
    version, problems = fields.pop("format", None), []
    if version is None:
        problems.append(f'the line "format = {FORMAT}" is missing. It goes at the top, before any [table]')
    else:
        check_format(version, path)
    try:
        if "profile" in fields:
            fields["profile"] = profile_of(fields.pop("profile"), path.parent, fields)
    except InputError as error:
        problems += [f"profile{f' {error.origin}' if error.origin else ''}: {problem}" for problem in error.problems]
    try:
        network = Network(**fields)
    except InputError as error:
        raise InputError([*problems, *error.details], str(path)) from None
    if problems:
        raise InputError(problems, str(path))
    return network


def check_format(version: object, path: Path) -> None:
    if type(version) is not int or version != FORMAT:
        newer = type(version) is int and version > FORMAT
        cause = "needs a newer release of pfcore" if newer else "is not a format of pfcore"
        raise InputError(f"format {version!r:.40} {cause}. This release reads format {FORMAT}", str(path))


def parsed_toml(path: Path) -> dict[str, Any]:
    text = read_text(path)
    try:
        return tomllib.loads(text)
    except ValueError as error:
        raise InputError(f"this is not valid TOML: {error}.{_syntax_hint(text, str(error))}", str(path)) from None
    except RecursionError:
        raise InputError("this is not valid TOML: its brackets are nested too deeply", str(path)) from None


def _syntax_hint(text: str, error: str) -> str:
    """The line at fault, and the likely cause."""
    if not (place := re.search(r"line (\d+), column (\d+)", error)):
        return ""
    line, column = text.split("\n")[int(place[1]) - 1], int(place[2]) - 1
    marked = f"{line[max(column - 40, 0) : column]}\0{line[column : column + 40]}"
    hint = next((f" {hint}." for pattern, hint in _SYNTAX_HINTS.items() if re.search(pattern, marked)), "")
    if "overwrite" in error or "twice" in error or "immutable" in error:
        hint = " Give a field once, and a list either as name = [...] or as [[name]] tables."
    return f" The line is {shown(line)}.{hint}"


def profile_of(entry: Any, folder: Path, fields: dict[str, Any]) -> Profile:
    options = dict(entry) if isinstance(entry, dict) else {"file": entry}
    files = options.pop("file", None)
    files = files if isinstance(files, list) and files else [files]
    if not all(isinstance(name, str) for name in files):
        raise InputError('it must be the name of a table file, or a table with "file" and options for reading it')
    if isinstance(options.get("columns"), str):
        options["columns"] = str(folder / options["columns"].replace("\\", "/"))
    try:
        return read_profile([folder / name.replace("\\", "/") for name in files], TableFormat(**options), fields)
    except AdvisedError as error:
        raise InputError([*error.problems, *filter(None, [error.advice])], error.origin) from None
