"""Splits a script into statements, and a statement into items."""

import re
from collections.abc import Iterator, Mapping

Item = tuple[str, str]
"""A name, empty where none was given, and a value without its quotes."""

MAX_SUBSTITUTED_CHARACTERS = 1_000_000

_CLOSING = {'"': '"', "'": "'", "(": ")", "[": "]", "{": "}"}
_TOKEN = re.compile(
    r"""(?:!|//).*|(?=.)("[^"]*"?|'[^']*'?|\([^)]*\)?|\[[^\]]*\]?|\{[^}]*\}?|(?:[^\s,=!/]++|/(?!/))*+)\s*([,=]?)\s*"""
)
_VARIABLE = re.compile(r"""(?<![^\s,|(\[{"'=])@[^\s,.^|)\]}"'=]+""")


class ScriptError(ValueError):
    """What is wrong with one value or statement. The interpreter adds the place."""


def statements(text: str) -> Iterator[tuple[int, str]]:
    """Each line that may hold a statement, with its number."""
    in_comment = False
    for number, raw in enumerate(text.split("\n"), 1):
        line = raw.strip()
        if in_comment or line.startswith("/*"):
            in_comment = "*/" not in line
        elif line and line[0] != "!":
            yield number, line


def _is_plain(text: str) -> bool:
    """Whether it has no quotes, commas or comment. These searches are quicker than one regular expression."""
    return not (
        "[" in text
        or "(" in text
        or "!" in text
        or "," in text
        or '"' in text
        or "'" in text
        or "{" in text
        or "//" in text
    )


def items(line: str) -> list[Item]:
    """The items of a line, up to any comment."""
    if _is_plain(line):
        # Most lines are `verb object name=value ...`, which splitting settles several times faster.
        words = line.replace("=", " = ").split()
        pairs = line.count("=")
        if len(words) == 2 + 3 * pairs and words[3::3].count("=") == pairs:
            return [("", words[0]), ("", words[1]), *zip(words[2::3], words[4::3], strict=True)]
    found: list[Item] = []
    name = None
    for token, delimiter in _TOKEN.findall(line.lstrip()):
        if not token and not delimiter:
            break
        if closing := _CLOSING.get(token[:1]):
            token = token[1:].removesuffix(closing).strip()
        if delimiter == "=" and name is None:
            name = token
        else:
            found.append((name or "", token))
            name = None
    if name is not None:
        found.append((name, ""))
    return found


def words(text: str) -> list[str]:
    """The values of a list, which may themselves be quoted."""
    if _is_plain(text):
        return text.split()
    return [f"{name}={value}" if name else value for name, value in items(text)]


def substituted(value: str, variables: Mapping[str, str]) -> str:
    """`value` with each known `@name` replaced."""
    added = 0

    def replacement(match: re.Match[str]) -> str:
        nonlocal added
        text = variables.get(match[0].lower(), match[0])
        added += len(text)
        if added > MAX_SUBSTITUTED_CHARACTERS:
            raise ScriptError(f"variables expand to more than {MAX_SUBSTITUTED_CHARACTERS:,} characters")
        return text

    return _VARIABLE.sub(replacement, value)


def shown(text: str) -> str:
    """A piece of the script as a message quotes it."""
    printable = "".join(character if character.isprintable() else "?" for character in text[:80])
    return f'"{printable}..."' if len(text) > 80 else f'"{printable}"'
