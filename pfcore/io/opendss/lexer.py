"""Splits a script into statements, and a statement into items."""

import re
from collections.abc import Iterator, Mapping

Item = tuple[str, str]
"""A name, empty where none was given, and a value without its quotes."""

Statement = tuple[int, str]
"""A line, after its number."""

MAX_SUBSTITUTED_CHARACTERS = 1_000_000

_CLOSING = {'"': '"', "'": "'", "(": ")", "[": "]", "{": "}"}
_TOKEN = re.compile(
    r"""(?:!|//).*|(?=.)("[^"]*"?|'[^']*'?|\([^)]*\)?|\[[^\]]*\]?|\{[^}]*\}?|(?:[^\s,=!/]++|/(?!/))*+)\s*([,=]?)\s*"""
)
# Text that is taken as it stands: no space, quote, delimiter, comment or variable.
_PLAIN = r"#-&*+\-.0-9:;<>?A-Z\\^_a-z|~"
_WORD = rf"[{_PLAIN}]++"
_WORD_WITH_SLASHES = rf"{_WORD}(?:/{_WORD})*+"
_SPACE = r"[ \t]"
_VARIABLE = re.compile(r"""(?<![^\s,|(\[{"'=])@[^\s,.^|)\]}"'=]+""")


class ScriptError(ValueError):
    """What is wrong with one value or statement. The interpreter adds the place."""


def statements(text: str) -> Iterator[Statement]:
    """Each line that may hold one."""
    in_comment = False
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        if in_comment or line[:2] == "/*":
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


def pattern_like(line: str) -> re.Pattern[str] | None:
    """For the lines that are like `New Class.name a=1 b=[2 3]` but for the name and values, which are its groups.

    They are what `items` would give. None if this line is not of that form.
    """
    (verb, _), (target, _), *rest = (token for token in _TOKEN.findall(line) if any(token))
    names, values = [name for name, _ in rest[::2]], [value for value, _ in rest[1::2]]
    kind = target.partition(".")[0]
    if len(names) != len(values) or not all(re.fullmatch(_WORD, word) for word in (verb, kind, *names)):
        return None
    # What this line does not need is not allowed for, since that would slow every match.
    equals = f"{_SPACE}*+={_SPACE}*+" if re.search(r"\s=|=\s", line) else "="
    parts = [rf"{re.escape(verb)}{_SPACE}++{re.escape(kind)}\.{_group_like(target)}"]
    parts += (
        f"{_SPACE}++{re.escape(name)}{equals}{_group_like(value)}" for name, value in zip(names, values, strict=True)
    )
    pattern = re.compile("".join(parts) + f"{_SPACE}*+(?:(?:!|//).*)?")
    return pattern if pattern.fullmatch(line) else None


def _group_like(value: str) -> str:
    word = _WORD_WITH_SLASHES if "/" in value else _WORD
    if closing := _CLOSING.get(value[:1]):
        return rf"\{value[0]}{_SPACE}*+({word}(?:[ \t,]++{word})*+){_SPACE}*+\{closing}"
    return f"({word})"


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
