"""A network as arrays, in volts, amperes, ohms and watts.

The unknowns are complex, and each has one complex equation. Unknown 0 is the earth. An element is known by its
`element_index` number, its place in `Model.elements`.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pfcore.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from pfcore.model.controls import ControlBinding
from pfcore.model.labels import ElementLabels

EARTH = 0


class Unknown(IntEnum):
    """The kinds of unknown, in the order in which those of one site can be eliminated without pivoting."""

    MACHINE_CURRENT = 0
    NODE = 1
    SERIES_CURRENT = 2
    EMF = 3
    SLIP = 4
    CONVERTER = 5
    """A power or a sequence current of an inverter or STATCOM, in per unit of its rating."""
    OUTPUT = 6
    """Of a voltage regulator. The real part is its reactive output, the imaginary part its voltage error."""


class Role(IntEnum):
    """What a block stands for."""

    SERIES = 0
    CHARGING = 1
    COILS = 2
    SHUNT = 3
    EARTHING = 4
    SOURCE = 5
    SLACK = 6
    MACHINE = 7
    INJECTION = 8
    OPEN = 9
    REFERENCE = 10
    CONVERTER = 11


class NullSpace(IntEnum):
    """What it takes for a block to carry no current."""

    NONE = 0
    """Every port is at zero volts."""
    TURNS_RATIO = 1
    """The ports' voltages are in the ratio of a transformer's turns."""
    GENERAL = 2
    """Whatever its singular matrix says."""
    ALL = 3


class Quantity(IntEnum):
    """What a setting is."""

    P = 0
    Q = 1
    LEVEL = 2
    """Of a source, which its shape multiplies."""
    SET_POINT = 3
    BACKGROUND = 4
    CONSTANT = 5
    """No profile sets it."""


class Unknowns(NamedTuple):
    kind: IntArray
    bus: IntArray
    number: IntArray
    """A bus node's number; 0 for a node inside an element and for what is not a node."""
    elimination_group: IntArray
    """The unknowns of a site are eliminated together. A site is a bus or a joint between line sections."""
    other_group: IntArray
    """A series current joins two sites, and is eliminated with the later one."""


@dataclass(frozen=True, eq=False)
class PrimitiveY:
    """k linear blocks of m ports each.

    A port's voltage is `gain * (x[from_node] - x[to_node])`. Its current,
    `gain * (matrix @ voltages + drive @ settings)`, leaves `from_node` and enters `to_node`.
    Arrays are k x m unless stated.
    """

    role: Role
    from_node: IntArray
    to_node: IntArray
    matrix: ComplexArray
    """k x m x m."""
    null_space: IntArray
    """k."""
    element_index: IntArray
    section_or_winding: IntArray
    """The line's section or the transformer's winding, from 0."""
    conductor: IntArray
    """The conductor or leg of the element, from 0."""
    end: IntArray
    """For line charging: 0 at the section's start, 1 at its end."""
    ratio: FloatArray
    source_term: ComplexArray | None = None
    """k x m x d."""
    source_input: IntArray | None = None
    """k x d."""
    mna_ohm: ComplexArray | None = None
    """The impedances, k x m/2 x m/2, of blocks whose second half of ports holds their currents as unknowns."""


class Below(IntEnum):
    """What a leg is below its band."""

    IMPEDANCE = 0
    TAPER = 1
    CURRENT = 2


class LoadModel(NamedTuple):
    """How a leg's power depends on u, its voltage over its rated voltage."""

    p_exponent: float = 0.0
    q_exponent: float = 0.0
    p_impedance: float = 0.0
    p_current: float = 0.0
    p_power: float = 1.0
    """The share of P that goes as u ** p_exponent. The two before it go as u ** 2 and as u."""
    q_impedance: float = 0.0
    q_current: float = 0.0
    q_power: float = 1.0
    v_min: float = 0.0
    v_max: float = np.inf
    v_low: float = 0.0
    below: float = Below.IMPEDANCE
    p_at_min: float = 1.0
    q_at_min: float = 1.0
    p_at_max: float = 1.0
    q_at_max: float = 1.0
    cutoff: float = 0.0

    def fractions(self, u: float) -> tuple[float, float]:
        """P and Q inside the band, over their rated values."""
        return (
            self.p_impedance * u**2 + self.p_current * u + self.p_power * u**self.p_exponent,
            self.q_impedance * u**2 + self.q_current * u + self.q_power * u**self.q_exponent,
        )

    @property
    def is_impedance_near_zero(self) -> bool:
        """Whether the leg has a current at any voltage, so that it fixes a node that nothing else does."""
        return self.v_min > 0 or self.v_low > 0 or (self.p_impedance == 1 and self.q_impedance == 1)

    @property
    def has_constant_power(self) -> bool:
        """Whether some of its current rises as the voltage falls."""
        return bool((self.p_power and self.p_exponent < 1) or (self.q_power and self.q_exponent < 1))


class Injections(NamedTuple):
    """Two-node legs whose power depends on their voltage. They consume the settings `p` and `q`."""

    element_index: IntArray
    from_node: IntArray
    to_node: IntArray
    rated_v: FloatArray
    law: IntArray
    p: IntArray
    q: IntArray
    voltage_control: IntArray
    """The regulator whose output the leg shares, or -1."""
    share: FloatArray


class Machines(NamedTuple):
    """The power equations (f2) of PV and PQ machines, which deliver the settings `p` and `q`."""

    element_index: IntArray
    from_node: IntArray
    """k x 3."""
    to_node: IntArray
    current: IntArray
    """k x 3."""
    emf: IntArray
    p: IntArray
    q: IntArray
    voltage_control: IntArray


class Motors(NamedTuple):
    element_index: IntArray
    nodes: IntArray
    """k x 3."""
    slip: IntArray
    ohms: FloatArray
    """k x 5: stator R and X, rotor R and X, magnetising X."""
    at_shaft: BoolArray
    p: IntArray
    peak_slip: FloatArray


class VoltageControls(NamedTuple):
    """Devices that hold a voltage with their reactive output."""

    element_index: IntArray
    from_node: IntArray
    """k x 3: the sensed voltages. A device with fewer has earth in the spare places."""
    to_node: IntArray
    holds_mean: BoolArray
    """The mean of the magnitudes, as against the positive-sequence magnitude."""
    rated_v: FloatArray
    set_point: IntArray
    q_min_var: FloatArray
    q_max_var: FloatArray
    output: IntArray
    nodes: IntArray
    """k x 3: the device's own nodes. They are `from_node` unless it regulates a remote bus."""
    slope_pu_per_var: FloatArray
    is_susceptance: BoolArray
    """Whether its output is stated at rated voltage and goes as the voltage squared."""


class Reactive(IntEnum):
    """What an inverter's reactive power follows."""

    FIXED = 0
    POWER_FACTOR = 1
    VOLT_VAR = 2
    VOLT_VAR_AVAILABLE = 3
    WATT_VAR = 4
    WATT_PF = 5


class Priority(IntEnum):
    """What an inverter keeps at its rating."""

    Q = 0
    P = 1
    POWER_FACTOR = 2


class Sensing(IntEnum):
    """How an inverter makes one voltage of several."""

    MEAN = 0
    MIN = 1
    MAX = 2


DeviceColumns = dict[str, Any]
"""A device's records, as an array for each field of its layout in `equations`."""


class DeviceTable(NamedTuple):
    """Devices whose own unknowns are ports of a block, so that they take part whenever that block does."""

    element_index: IntArray
    unknowns: DeviceColumns
    """The fields that hold numbers of unknowns."""
    others: DeviceColumns


class Inputs(NamedTuple):
    """The numbers that a profile can change."""

    value: FloatArray
    element_index: IntArray
    quantity: IntArray


@dataclass(frozen=True, eq=False)
class Model:
    """Every element of a network, in service or not."""

    bus_names: list[str]
    bus_kv: FloatArray
    """For reporting and for elements that state no rating."""
    level_kv: FloatArray
    """From the ratings of sources and transformers; the solver scales by it."""
    has_kv: BoolArray
    """False for a bus that nothing gives a voltage, where the two above hold a stand-in."""
    elements: tuple[Any, ...]
    labels: ElementLabels
    in_service: BoolArray
    unknowns: Unknowns
    blocks: tuple[PrimitiveY, ...]
    laws: tuple[LoadModel, ...]
    legs: Injections
    machines: Machines
    motors: Motors
    voltage_controls: VoltageControls
    devices: Mapping[str, DeviceTable]
    """The other devices, by their field of `equations.records.Devices`."""
    settings: Inputs
    warnings: tuple[str, ...]
    controls: tuple[ControlBinding, ...] = ()
    """Of taps and switched capacitors."""

    @cached_property
    def first_index(self) -> dict[str, int]:
        """The index of the first element of each kind. The kinds may come in any order."""
        return {kind: indices.start for kind, indices in self.labels.ranges.items()}

    def place(self, element_index: int) -> str:
        """An element as messages name it."""
        return f'{self.labels.kind(element_index)} "{self.labels.names[element_index]}"'

    def bus_name(self, unknown: int) -> str:
        return self.bus_names[self.unknowns.bus[unknown]]

    def node_place(self, unknown: int) -> str:
        """A node as messages name it."""
        number = self.unknowns.number[unknown]
        return f'{f"node {number}" if number else "an inner node"} of bus "{self.bus_name(unknown)}"'


MAX_NODE_NUMBER = 999
