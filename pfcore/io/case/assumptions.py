"""The assumptions that any import may make, and the values behind them."""

from typing import NamedTuple

FREQUENCY_HZ = 50.0
STAND_IN_KV = 100.0
Z0_OVER_Z1 = 3.0
C0_OVER_C1 = 0.6
X2_PU = 0.2
Z0_OVER_Z2 = 0.5
POWER_FACTOR = 0.85
"""For a machine's rating, from its greatest output."""


class Assumed(NamedTuple):
    """The fixed part of an `Assumption`."""

    topic: str
    text: str
    moves_vuf: bool = False
    zero_sequence: bool = False


FREQUENCY = Assumed(
    "frequency",
    f"the file states no frequency, so it is {FREQUENCY_HZ:g} Hz. That matters only once lines have towers: give "
    "frequency_hz, or --frequency-hz",
)
BUS_KV = Assumed("bus_kv", f"a bus of 0 kV is at {STAND_IN_KV:g} kV. Per-unit results hold, but not ohms or amperes")
TRANSPOSED = Assumed(
    "line_transposed",
    "a line known only by its sequence impedances is fully transposed, and causes no unbalance. Give its tower and "
    "phasing in a schedule (pfcore schedule)",
    moves_vuf=True,
)
LENGTH = Assumed("line_length", "a line of unknown length is 1 km long, with its whole impedance")
LINE_Z0 = Assumed("line_z0", f"a line's Z0 is {Z0_OVER_Z1:g} times its Z1", zero_sequence=True)
LINE_C0 = Assumed("line_c0", f"a line's C0 is {C0_OVER_C1:g} of its C1", zero_sequence=True)
CABLE = Assumed("cable", "a line with a surge impedance under 100 ohm is a cable")
BRANCH_SHUNT = Assumed(
    "branch_shunt", "a branch's own shunt is an element of its bus, and stays on if the branch is out"
)
TWO_VOLTAGES = Assumed("two_voltages", "a branch between buses of different nominal voltages is a transformer")
VECTOR_GROUP = Assumed(
    "vector_group",
    "a transformer of unknown vector group is YNyn0, which keeps the file's angles",
    moves_vuf=True,
    zero_sequence=True,
)
TRANSFORMER_Z0 = Assumed("transformer_z0", "a transformer's Z0 is its Z1", zero_sequence=True)
CLOCK = Assumed(
    "clock",
    "a star-delta transformer of unknown clock number makes its lower voltage lag by 30 degrees, or by what the "
    "transformers in parallel need",
    moves_vuf=True,
)
NO_CLOCK = Assumed(
    "clock",
    "a transformer shifts by the file's angle, although no real one with its connections does",
    moves_vuf=True,
)
TRANSFORMER_RATING = Assumed("transformer_rating", "a transformer of unknown rating is rated at its per-unit base")
IDEAL_TRANSFORMER = Assumed("ideal_transformer", "a transformer without impedance has a reactance of 0.001 %")
AS_STORED = Assumed("as_stored", "a tap changer, phase shifter or switched shunt stays where the file has it")
MACHINE_Z2 = Assumed(
    "machine_z2", f"a machine's X2 is {X2_PU:g} pu on its rating; real ones have about 0.13 to 0.3", moves_vuf=True
)
SUBTRANSIENT_Z2 = Assumed("machine_z2", "a machine's Z2 is its subtransient impedance", moves_vuf=True)
RATING = Assumed(
    "machine_rating",
    "a machine of unknown rating is as large as its output and limits need. If it stands for a grid, give its z2_ohm "
    "from the fault level",
    moves_vuf=True,
)
MACHINE_Z0 = Assumed(
    "machine_z0", f"a machine is earthed, with a Z0 of {Z0_OVER_Z2:g} times its Z2", zero_sequence=True
)
INVERTER = Assumed(
    "inverter",
    "inverter plant delivers equal power on each phase, and is no sink for negative sequence",
    moves_vuf=True,
)
REMOTE = Assumed(
    "remote_regulation", "a machine that shares the regulation of another bus holds its own, at the stored voltage"
)
SET_POINT = Assumed("set_point", "machines at one bus all take the set point of the last")
SLACK = Assumed("slack", "where the file has no slack machine in an island, this one is the slack")
LOAD_CONNECTION = Assumed("load_connection", "a load is connected in delta", zero_sequence=True)
LOAD_Y2 = Assumed(
    "load_y2", "a load holds no motors, which would absorb negative sequence. Give its motor_share", moves_vuf=True
)
SHUNT_CONNECTION = Assumed("shunt_connection", "a shunt is not earthed", zero_sequence=True)
CONVERTER = Assumed(
    "converter",
    "an HVDC converter, FACTS device or other such plant is a balanced load with its stored P and Q",
    moves_vuf=True,
)
