"""Whatever the text, the outcome is a network or an InputError."""

import contextlib
import random
import re
import warnings

import pytest

from pfcore.errors import InputError, PfcoreWarning
from pfcore.io.opendss import commands, options
from pfcore.io.opendss.classes import CLASSES
from pfcore.io.opendss.reader import read_dss
from tests.opendss.random_circuits import random_script

EXTRAS = """
new loadshape.s npts=3 interval=1 mult=[1 .5 .8] qmult=(file=values.csv col=2)
new loadshape.t npts=3 interval=0 hour=[0 1 5] mult=[10 20 30] useactual=y
new tshape.s npts=2 minterval=30 temp=[20 30]
new growthshape.s npts=2 year=[1 3] mult=[1.1 1.2]
new transformer.s phases=1 buses=[b1.1 r.1] kvs=[7.2 7.2]
new regcontrol.s transformer=s winding=2
new capacitor.s bus1=b1
new line.s bus1=b1 bus2=far
new capcontrol.s capacitor=s element=line.s type=voltage on=118 off=125
new swtcontrol.s switchedobj=line.s action=o
new fuse.s monitoredobj=line.s
new load.s bus1=b1 daily=s growth=s
new generator.s bus1=b1 daily=t model=3
new pvsystem.s bus1=b1 daily=s tdaily=s effcurve=efficiency
new storage.s bus1=b1
new isource.s bus1=b1 amps=1 daily=s
new reactor.s bus1=b1
new fault.s bus1=far r=100
new linecode.s
new xycurve.s npts=1 points=[1 1]
"""
VALUES = [
    *(
        "0",
        "1",
        "2",
        "3",
        "4",
        "-1",
        "0.5",
        "1e99",
        "-1e99",
        "1e-99",
        "1e-320",
        "1e999",
        "nan",
        "64",
        "9999",
        "(1 0 /)",
    ),
    *(
        "y",
        "n",
        "delta",
        "s",
        "t",
        "e2",
        "b1",
        "b1.0",
        "b1.1.1.1",
        "b1.4.0",
        ".",
        ".1",
        "x.²",
        "line.s",
        "load.s",
        "max",
    ),
    *(
        "[0 0]",
        "[1 2]",
        "[0 0 0]",
        "[1 | 2 3]",
        "[0|0 0|0 0 0]",
        "[1e99 1e-99]",
        "[s s s]",
        "[",
        '""',
        "=",
        "@x",
        "é\x1b",
    ),
    *("values.csv", "(file=values.csv)", "(sngfile=values.csv)", "(file=.)", "master.dss", "open", "pf", "time", "km"),
    *("pole", "phase", "cn", "heat", "normalize", "yearly", "price", "follow", "' a'"),
]


def mutated(seed: int) -> str:
    chance = random.Random(seed)
    lines = (random_script(seed, extras=3) + EXTRAS).split("\n")
    objects = re.findall(r"new (\w+)\.(\w+)", "\n".join(lines))[1:]
    for _ in range(chance.choice((1, 1, 2, 3))):
        kind, name = chance.choice(objects)
        at, value, way = chance.randrange(len(lines)), chance.choice(VALUES), chance.random()
        if way < 0.7:
            chosen = chance.choices(CLASSES[kind].properties.split(), k=chance.choice((1, 2)))
            lines.append(f"edit {kind}.{name} " + " ".join(f"{each}={chance.choice(VALUES)}" for each in chosen))
        elif way < 0.76:
            lines.append(
                f"{chance.choice(('open', 'disable', 'batchedit', *commands.ORDER[:25]))} {kind}.{name} {value}"
            )
        elif way < 0.8:
            lines.insert(at, f"{chance.choice(commands.ORDER)} {value} {chance.choice(VALUES)}")
        elif way < 0.88:
            lines.insert(at, f"set {chance.choice([*options.HONOURED, 'defaultbasefrequency'])}={value}")
        elif way < 0.92:
            del lines[at]
        else:
            cut = chance.randrange(len(lines[at]) + 1)
            lines[at] = lines[at][:cut] + value + lines[at][cut + chance.randrange(4) :]
    return "\n".join(lines)


def is_read(path) -> bool:
    with contextlib.suppress(InputError), warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", PfcoreWarning)
        network = read_dss(path)
        # The reader copies checked records without checking each again.
        for record in (*network.buses, *network.lines, *network.loads, *network.generators, *network.transformers):
            assert type(record).model_validate(record.model_dump()) == record
        return True
    return False


@pytest.mark.slow
@pytest.mark.parametrize("first_seed", [0, 200, 400])
def test_damaged_scripts(scripts, first_seed):
    scripts.file("values.csv", "1, 2\n3, 4\n5, 6\n")
    outcomes = [is_read(scripts.file("master.dss", mutated(first_seed + k))) for k in range(200)]
    assert 20 < sum(outcomes) < 180


def test_random_bytes(scripts):
    chance = random.Random(0)
    assert not any(is_read(scripts.file("master.dss", chance.randbytes(chance.randrange(60)))) for _ in range(200))
