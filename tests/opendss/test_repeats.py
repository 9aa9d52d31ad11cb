"""Statements that are read by their form give the same network and messages as those read one by one."""

import random

import pytest

from pfcore.errors import InputError
from pfcore.io.opendss import repeats

CODES = """new linecode.a nphases=3 r1=0.2 x1=0.4 units=km
new linecode.4/0 nphases=1 r1=0.5 x1=0.3 units=kft
new xfmrcode.t2 phases=1 windings=2 kvs=[7.2 0.24] kvas=[25 25] xhl=2
new xfmrcode.t3 phases=1 windings=3 kvs=[7.2 0.12 0.12] kvas=[25 25 25] xhl=2 xht=2 xlt=1.4
new loadshape.actual npts=2 interval=1 mult=[3 4] useactual=yes
new load.model bus1=end kw=7 vminpu=0.8"""
# Each property with its sound values, then those that are wrong or odd.
PROPERTIES = {
    "Line": {
        "length": (["0.5", "12", "(1 2 +)"], ["-1", "x", "1,5", "1_0"]),
        "units": (["km", "ft", "none"], ["furlong"]),
        "linecode": (["a", "A", "4/0"], ["absent", "a//b"]),
        "enabled": (["yes", "no"], ["maybe"]),
        "normamps": (["200"], ["@x"]),
        "faultrate": (["0.1"], ['""']),
        "switch": (["no", "yes"], ["ya"]),
        "r1": (["0.3"], ["1e200"]),
    },
    "Load": {
        "phases": (["1", "3"], ["0"]),
        "kv": (["7.2", "12.47"], ["-1"]),
        "conn": (["wye", "delta"], ["star"]),
        "kw": (["5", "1.5"], ["0", "five"]),
        "kvar": (["1", "-2"], ["0"]),
        "pf": (["0.9", "-0.95"], ["2"]),
        "model": (["1", "2", "5"], ["9"]),
        "daily": (["actual"], ["absent"]),
        "like": (["model"], ["absent"]),
    },
    "Transformer": {
        "xfmrcode": (["t2", "t3"], ["absent"]),
        "kvas": (["[50, 50 50]", "[ 10 10 10 ]"], ["[10,,10]", "[]"]),
        "xhl": (["3"], ["0"]),
        "%rs": (["[0.5 1 1]"], ["[a b]"]),
    },
}
BETWEEN = [
    "edit linecode.a r1=0.7",
    "edit xfmrcode.t3 xhl=2.2",
    "set earthmodel=carson",
    "~ enabled=no",
    "! A comment",
    "calcvoltagebases",
]


def script(seed):
    """Runs of a few forms, with other statements between them. Odd seeds have slips."""
    draw, lines, slips = random.Random(seed), [CODES], 0.03 * (seed % 2)
    for run in range(8):
        kind = draw.choice(list(PROPERTIES))
        ends = {"Line": ["bus1", "bus2"], "Load": ["bus1"], "Transformer": ["buses"]}[kind]
        names = [*ends, *draw.sample(list(PROPERTIES[kind]), draw.randint(1, 4))]
        draw.shuffle(names)
        equals, comment = draw.choice(["=", " = "]), draw.choice(["", " ! why", "// why"])
        for k in range(12):
            name = f"E{run}_{0 if draw.random() < slips else k}"
            values = {"bus1": "End", "bus2": f"{name}_far", "buses": f"[end.1 {name}.1.0 {name}.0.2]"}
            values |= {field: draw.choice(each[draw.random() < slips]) for field, each in PROPERTIES[kind].items()}
            lines.append(f"New {kind}.{name} {' '.join(f'{n}{equals}{values[n]}' for n in names)}{comment}")
            if draw.random() < 0.15:
                lines.append(draw.choice(BETWEEN))
    return "\n".join(lines)


def outcome(scripts, body):
    try:
        net = scripts.read(body)
    except InputError as error:
        return error.problems
    return net, scripts.warnings(body)


@pytest.mark.parametrize("seed", range(12))
def test_forms_change_nothing(scripts, monkeypatch, seed):
    monkeypatch.setattr(repeats, "MIN_REPEATS", 10**9)
    one_by_one = outcome(scripts, script(seed))
    runs, run = [], repeats.Form.run
    monkeypatch.setattr(repeats.Form, "run", lambda *arguments: runs.append(1) or run(*arguments))
    monkeypatch.setattr(repeats, "MIN_REPEATS", 1)
    assert outcome(scripts, script(seed)) == one_by_one
    assert len(runs) >= 8
