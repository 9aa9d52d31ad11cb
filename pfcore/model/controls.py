"""Tap changers and capacitor controls as numbers, which is how the solver sees them."""

import math
from enum import IntEnum
from typing import NamedTuple

NO_CONTROL = -1


class ControlKind(IntEnum):
    """What a control moves, and so what its position means."""

    TAP = 0
    """The position is the tap, in per unit."""
    CAPACITOR = 1
    """The position is the number of the bank's steps that are on."""
    CHANGEOVER = 2
    """Follows the direction of the power through a tap regulator. The position is 1 while that is reversed."""


class Phases(IntEnum):
    """How one reading is made of several conductors. A number from 0 up chooses that conductor instead."""

    MAX = -1
    MIN = -2
    MEAN = -3


class Measured(IntEnum):
    """What a capacitor control compares with its thresholds."""

    VOLTAGE = 0
    CURRENT = 1
    REACTIVE_POWER = 2
    POWER_FACTOR = 3
    TIME = 4


class Regulates(IntEnum):
    """The voltage that a tap regulator holds."""

    LOAD_SIDE = 0
    SOURCE_SIDE = 1
    NOTHING = 2


class Rule(NamedTuple):
    """A control's settings, named as in `TapRegulator` and `CapacitorControl`. It is one row of the kernels' table.

    A changeover holds the settings that replace its regulator's while the power is reversed.
    """

    kind: int
    rated_v: float = 1.0
    phase: int = 0
    delay_s: float = 0.0

    # Tap regulators and changeovers.
    winding: int = 0
    """From 0, as is `tap_winding`."""
    tap_winding: int = 0
    regulates: int = Regulates.LOAD_SIDE
    v_pu: float = 1.0
    band_pu: float = 0.0
    compensation_ohm: complex = 0j
    z_compensation_ohm: float = 0.0
    v_limit_pu: float = math.inf
    tap_min_pu: float = 0.0
    tap_max_pu: float = math.inf
    tap_step_pu: float = 1.0
    max_steps_at_once: float = 1.0
    inverse_time: bool = False
    changeover: int = NO_CONTROL
    """The number of the regulator's changeover among the controls."""
    threshold_mw: float = 0.0

    # Capacitor controls. Their `delay_s` is that for switching on.
    measured: int = Measured.VOLTAGE
    on: float = 0.0
    """In the unit of what is measured. For a power factor it is the angle of lag, in radians."""
    off: float = 0.0
    v_phase: int = 0
    senses_lines: bool = False
    v_min_pu: float = 0.0
    v_max_pu: float = math.inf
    off_delay_s: float = 0.0
    steps: float = 1.0
    bank_mvar: float = 0.0
    least_q_pct: float = 0.0


class ControlBinding(NamedTuple):
    """A control's element index, those of the elements that it acts on and measures at, and its rule."""

    control: int
    target: int
    monitored: int
    start: float
    """Its position before it has acted."""
    rule: Rule
    bus: int | None = None
    """Where it senses the voltage, unless that is at its own coils."""
    nodes: tuple[int, ...] = ()
    """A capacitor control's nodes of `bus`; or the two between which a tap regulator senses, if it names them."""

    @property
    def is_changeover(self) -> bool:
        return self.rule.kind == ControlKind.CHANGEOVER
