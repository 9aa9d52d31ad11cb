"""Writes the TOML network file."""

import re
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from pfcore.files import AnyPath, encoded, write_together
from pfcore.io.toml_reader import FORMAT
from pfcore.network import Network
from pfcore.network.names import RECORD_FIELDS
from pfcore.profile import Profile
from pfcore.record import Record

_WIDTH = 120
_BARE_KEY = re.compile(r"[A-Za-z0-9_-]+")
_ESCAPED = re.compile(r'["\\\x00-\x1f\x7f-\x9f\u2028\u2029\ufeff]')


def write_toml(network: Network, path: Path, *, inputs: tuple[AnyPath, ...] = ()) -> None:
    write_together(toml_files(network, path, profile_csv), inputs=inputs)


def toml_files(
    network: Network, path: Path, csv_of: Callable[[Profile], bytes], profile_stem: str = ""
) -> dict[Path, bytes]:
    """The contents of its profile's file, if it has one, and then of its own. By default they have one stem."""
    fields, files = network.given_fields(), {}
    if network.profile is not None:
        from pfcore.tables import check_steps

        table = path.with_name(f"{profile_stem or path.stem}.profile.csv")
        files[table] = csv_of(network.profile)
        fields["profile"] = (
            {"file": table.name, "allow_gaps": True} if check_steps(network.profile.index) else table.name
        )
    files[path] = encoded("\n".join(_lines({"format": FORMAT, **fields})) + "\n")
    return files


def profile_csv(profile: Profile) -> bytes:
    from pfcore.tables import table_csv

    return table_csv(profile.to_frame())


def _lines(fields: dict[str, Any]) -> Iterator[str]:
    groups = {field: records for field, records in fields.items() if field in RECORD_FIELDS.values()}
    yield from (_assignment(field, value) for field, value in fields.items() if field not in groups)
    for field, records in groups.items():
        for record in records:
            yield f"\n[[{field}]]"
            yield from (_assignment(name, value) for name, value in record.given_fields().items())


def _assignment(key: str, value: Any) -> str:
    line = f"{_key(key)} = {_value(value)}"
    if len(line) <= _WIDTH or not isinstance(value, tuple):
        return line
    return "\n".join([f"{_key(key)} = [", *(f"    {_value(item)}," for item in value), "]"])


def _key(key: str) -> str:
    return key if _BARE_KEY.fullmatch(key) else _value(key)


def _value(value: Any) -> str:
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, int | float):
        return repr(value)
    if isinstance(value, str):
        return (
            '"'
            + _ESCAPED.sub(lambda match: f"\\{match[0]}" if match[0] in '"\\' else f"\\u{ord(match[0]):04x}", value)
            + '"'
        )
    if isinstance(value, complex):
        return _value((value.real, value.imag))
    if isinstance(value, Record | Mapping):
        items = (value.given_fields() if isinstance(value, Record) else value).items()
        return "{ " + ", ".join(f"{_key(key)} = {_value(item)}" for key, item in items) + " }"
    return f"[{', '.join(map(_value, value))}]"
