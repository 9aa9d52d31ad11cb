"""Phases as utilities name them. Inside pfcore they are always a, b and c."""

import re

PhaseNames = tuple[str, str, str]

ABC: PhaseNames = ("a", "b", "c")
ORDERS = ("abc", "bca", "cab", "acb", "cba", "bac")
"""Every order of three phases: the three rotations, then the three swaps."""
KNOWN_NAMES: tuple[PhaseNames, ...] = (
    ABC,
    ("R", "W", "B"),
    ("R", "Y", "B"),
    ("L1", "L2", "L3"),
    ("R", "S", "T"),
    ("U", "V", "W"),
    ("red", "white", "blue"),
    ("red", "yellow", "blue"),
)
"""Each in the order of its phase sequence. No two hold the same three names, so an order tells which it uses."""

_NAME = re.compile(r"red|white|yellow|blue|l[123]|[^\s,;/.\-\u2013\u2014]")


def parsed_order(text: str) -> tuple[str, PhaseNames] | None:
    """Such as ("bca", ("R", "W", "B")) for "W-B-R". None unless the text names each of three phases once."""
    typed = _NAME.findall(text[:100].casefold())
    for names in KNOWN_NAMES:
        folded = [name.casefold() for name in names]
        if sorted(typed) == sorted(folded):
            return "".join(ABC[folded.index(name)] for name in typed), names
    return None


def spelt(letters: str, names: PhaseNames) -> str:
    """Phases such as "b" or "bca" in these names: "W" or "W-B-R"."""
    return letters if names == ABC else "-".join(dict(zip(ABC, names, strict=True)).get(c, c) for c in letters)
