"""Voltage and current sources."""

import math
from collections.abc import Iterator
from typing import ClassVar

import numpy as np

from pfcore.arrays import ComplexArray
from pfcore.elements.base import PHASES, Kilovolts, Nodes, Shunt, length_problems, repeated_nodes
from pfcore.internal import internal
from pfcore.model.primitives import Quantity
from pfcore.phasors import NEGATIVE, POSITIVE, SQRT3, from_sequence_values
from pfcore.problems import inconsistent
from pfcore.record import Complex, Name, NonNegative, Number, Positive, Record, unusual

_NEGLIGIBLE_OHM = 0.01
BACKGROUND_FIELDS = ("negative_pu", "negative_angle_deg")


@internal("background_pu")
class Background(Record):
    """The fields that give a supply an unbalance of its own."""

    negative_pu: NonNegative = 0.0
    """Background unbalance: a negative-sequence EMF, in per unit of rated voltage."""
    negative_angle_deg: Number = 0.0
    """Its angle on phase a."""

    @property
    def background_pu(self) -> ComplexArray:
        return self.negative_pu * np.exp(1j * math.radians(self.negative_angle_deg)) * NEGATIVE

    def _supply_warnings(self, *impedances: str) -> Iterator[str]:
        yield from unusual(self, 0, 0.15, "Is it in per cent? 1 % is 0.01", "negative_pu")
        for field in impedances:
            if (z := getattr(self, field)) and z.imag <= 0 and abs(z) > _NEGLIGIBLE_OHM:
                yield f'"{field}" has no inductive reactance. A reactance of 5 ohm is 5j, or [0, 5] in a file'


@internal("returning_nodes", "unit_phasors")
class Feed(Shunt):
    """A set of phasors applied between the nodes of a bus and earth, or other nodes."""

    angle_deg: Number = 0.0
    """The angle of the first phase."""
    phase_angles_deg: tuple[Number, ...] | None = None
    """Added to `angle_deg` for each of `nodes`. By default 0, -120, -240."""
    return_bus: Name | None = None
    """The bus of `return_nodes`, where that is another."""
    return_nodes: Nodes | None = None
    """The node at the other side of each phase. By default earth."""
    shape: Name | None = None
    """The profile column that multiplies its magnitude."""

    def bus_names(self) -> tuple[str, ...]:
        return (self.bus, self.return_bus or self.bus)

    def find_problems(self) -> Iterator[str]:
        yield from repeated_nodes(self.nodes)
        for field in ("phase_angles_deg", "return_nodes"):
            if any(length_problems(self, len(self.nodes), field)):
                yield inconsistent(field, f'"{field}" must have an item for each of the {len(self.nodes)} "nodes"')
        if self.return_bus and not self.return_nodes:
            yield inconsistent("return_bus", '"return_bus" needs "return_nodes"')
        same_bus = self.bus_names()[1].casefold() == self.bus.casefold()
        if any(
            near == far and (same_bus or not near) for near, far in zip(self.nodes, self.returning_nodes, strict=False)
        ):
            yield inconsistent("nodes", "a phase has both ends on one node")

    @property
    def returning_nodes(self) -> tuple[int, ...]:
        return self.return_nodes or (0,) * len(self.nodes)

    @property
    def unit_phasors(self) -> ComplexArray:
        offsets_deg = self.phase_angles_deg or -120.0 * np.arange(len(self.nodes))
        return np.exp(1j * np.radians(np.add(self.angle_deg, offsets_deg)))


@internal("line_kv", "phase_v", "z_matrix_ohm")
class Source(Background, Feed):
    """A fixed EMF behind an impedance. With no impedance given it is ideal."""

    kind: ClassVar[str] = "source"
    makes_buses: ClassVar[bool] = True

    kv: Kilovolts | None = None
    """Rated voltage: line to line, or across the phase if there is only one. By default its bus's."""
    v_pu: NonNegative = 1.0
    """The EMF."""
    z1_ohm: Complex | None = None
    """Positive-sequence impedance. A one-phase source has only this."""
    z2_ohm: Complex | None = None
    """Negative-sequence impedance. By default `z1_ohm`."""
    z0_ohm: Complex | None = None
    """Zero-sequence impedance, with three times any earthing impedance. By default `z1_ohm`."""
    short_circuit_mva: Positive | None = None
    """In place of `z1_ohm`: the three-phase fault level at rated voltage."""
    x_over_r: NonNegative = 10.0
    """X/R of the impedance that `short_circuit_mva` gives."""
    earthed: bool = True
    """False leaves its star point floating."""
    allow_non_passive: bool = False
    """Accept a negative resistance, which a pair of fault levels can imply."""

    @property
    def profile_fields(self) -> tuple[str, ...]:  # type: ignore[override]
        return ("v_pu", *(BACKGROUND_FIELDS if len(self.nodes) == 3 else ()), "in_service")

    def find_problems(self) -> Iterator[str]:
        yield from super().find_problems()
        if self.z1_ohm is not None and self.short_circuit_mva is not None:
            yield inconsistent("z1_ohm", 'give "z1_ohm" or "short_circuit_mva", not both')
        if self.x_over_r != type(self).model_fields["x_over_r"].default and self.short_circuit_mva is None:
            yield inconsistent("x_over_r", '"x_over_r" acts only with "short_circuit_mva"')
        if len(self.nodes) != 3 and (self.z2_ohm is not None or self.negative_pu):
            yield inconsistent("z2_ohm", '"z2_ohm" and "negative_pu" need three "nodes"')
        if len(self.nodes) == 1 and (self.z0_ohm is not None or not self.earthed):
            yield inconsistent(
                "z0_ohm", 'a one-phase source has no "z0_ohm", and returns through earth or "return_nodes"'
            )
        if self.return_nodes and not self.earthed:
            yield inconsistent("return_nodes", 'give "return_nodes" or "earthed", not both')
        for field in ("z1_ohm", "z2_ohm", "z0_ohm"):
            if (getattr(self, field) or 0j).real < 0 and not self.allow_non_passive:
                yield inconsistent(
                    field, f'"{field}" has a negative resistance. If that is meant, set allow_non_passive'
                )

    def find_warnings(self) -> Iterator[str]:
        if sorted(self.nodes) == list(PHASES):
            yield from self._supply_warnings("z1_ohm", "z2_ohm")
            abc = self.unit_phasors[np.argsort(self.nodes)]
            if abs(abc @ POSITIVE.conj()) < 1.5:
                yield 'its phases do not follow in the order a, b, c, so VUF means little. Check "nodes" and the angles'

    @property
    def line_kv(self) -> float | None:
        """The line-to-line voltage that its rating implies."""
        to_neutral = len(self.nodes) == 1 and self.returning_nodes[0] not in (1, 2, 3)
        return self.kv and self.kv * (SQRT3 if to_neutral else 1.0)

    def phase_v(self, bus_kv: float) -> float:
        across_phases = len(self.nodes) == 1 and self.returning_nodes[0] in (1, 2, 3)
        return 1000 * (self.line_kv or bus_kv) / (1.0 if across_phases else SQRT3)

    def z_matrix_ohm(self, bus_kv: float) -> ComplexArray:
        z1 = self.z1_ohm or 0j
        if self.short_circuit_mva:
            direction = complex(1, self.x_over_r)
            z1 = (self.line_kv or bus_kv) ** 2 / self.short_circuit_mva * direction / abs(direction)
        z2, z0 = (z1 if z is None else z for z in (self.z2_ohm, self.z0_ohm))
        if z2 != z1:
            return from_sequence_values(z0, z1, z2)
        return z1 * np.eye(len(self.nodes), dtype=complex) + (z0 - z1) / 3

    def unit_settings(self, field: str) -> list[tuple[Quantity, float]]:
        return [(Quantity.LEVEL, 1.0)]


class CurrentSource(Feed):
    """Injects a fixed current into each of its nodes."""

    kind: ClassVar[str] = "current_source"

    current_a: Number
    """The magnitude in each phase."""
