"""The regular expressions of `BatchEdit`, refused where matching could take without end."""

import math
import re
import warnings

from pfcore.io.opendss.lexer import ScriptError, shown

_MAX_CHARACTERS = 1000
_MAX_STEPS = 10**9
_ATOM = re.compile(r"\\.|\[\^?\]?(?:\\.|[^\]\\])*\]")
_REPEAT = re.compile(r"[*+]|\{\d*,\d*\}")


def matching(pattern: str, names: list[str]) -> tuple[list[str], int]:
    """The names that contain a match, in any letter case, and the most steps that finding them can take."""
    # A search may begin and end anywhere, so these add nothing but time.
    core = re.sub(r"^\.\*(?![?+*{])|(?<!\\)\.\*$", "", pattern)
    skeleton = _ATOM.sub("x", core[:_MAX_CHARACTERS]).replace("(?:", "(")
    if (
        len(core) > _MAX_CHARACTERS
        or re.search(r"\)[*+{]|\(\?[^!=]|\d{4}[,}]", skeleton)
        or re.search(r"\\[1-9]", core)
    ):
        raise ScriptError(f"the pattern {shown(pattern)} is too long, repeats a group or refers back to one")
    repeats = len(_REPEAT.findall(skeleton))
    ways = 2 ** skeleton.count("?") * _alternatives(skeleton)
    steps = ways * sum(math.comb(len(name) + repeats + 1, repeats + 1) for name in names)
    if steps > _MAX_STEPS:
        raise ScriptError(f"the pattern {shown(pattern)} has too many repeats and choices to match quickly")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FutureWarning)
            search = re.compile(core, re.IGNORECASE).search
    except (re.error, RecursionError, OverflowError) as error:
        raise ScriptError(f"{shown(pattern)} is not a regular expression: {error}") from None
    return [name for name in names if search(name)], steps


def _alternatives(skeleton: str) -> int:
    """The product, over the groups, of the number of choices in each."""
    product, open_groups = 1, [1]
    for character in skeleton:
        if character == "(":
            open_groups.append(1)
        elif character == "|":
            open_groups[-1] += 1
        elif character == ")" and len(open_groups) > 1:
            product *= open_groups.pop()
    return product * math.prod(open_groups)
