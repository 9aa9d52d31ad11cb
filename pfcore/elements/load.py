"""Loads."""

from collections.abc import Iterable, Iterator
from typing import Annotated, ClassVar

from pydantic import Field

from pfcore.elements.base import MEGA, as_tuple
from pfcore.elements.leg_columns import power_columns
from pfcore.elements.power import PowerElement, q_per_p
from pfcore.internal import internal
from pfcore.problems import inconsistent
from pfcore.record import Complex, Impedance, NonNegative

Y2_FIELDS = ("motor_share", "y2_pu", "y2_mva")

# A motor's negative-sequence impedance is about that at standstill: six times its current, at a power factor of 0.3.
_MOTOR_Z2_PU = 0.05 + 0.16j


@internal("has_y2", "total_mva", "voltage_exponents", "y2_terms")
class Load(PowerElement):
    """Legs that consume power, by an exponential or a ZIP law of their voltage."""

    kind: ClassVar[str] = "load"

    motor_share: Annotated[NonNegative, Field(le=1)] = 0.0
    """The share of its apparent power, from 0 to 1, that is three-phase motors. They absorb negative sequence."""
    motor_z2_pu: Impedance = _MOTOR_Z2_PU
    """Those motors' negative-sequence impedance, in per unit of the power that they draw."""
    y2_pu: Complex | None = None
    """In place of `motor_share`: its negative-sequence admittance G + jB, in per unit of its apparent power."""
    y2_mva: Complex | None = None
    """Or the P + jQ that 1 pu of negative sequence would make it draw. Each of the three follows the load's size."""

    @property
    def profile_fields(self) -> tuple[str, ...]:  # type: ignore[override]
        return ("p_mw", "q_mvar", *power_columns(self.leg_names), "in_service")

    @property
    def has_y2(self) -> bool:
        return bool(self.motor_share) or self.y2_pu is not None or self.y2_mva is not None

    def find_problems(self) -> Iterator[str]:
        yield from super().find_problems()
        if self.motor_z2_pu != _MOTOR_Z2_PU and not (self.motor_share and self.motor_z2_pu):
            yield inconsistent("motor_z2_pu", '"motor_z2_pu" acts only with "motor_share", and must not be zero')
        if not self.has_y2:
            return
        first, *others = (field for field in Y2_FIELDS if field in self.given_fields())
        if others:
            yield inconsistent(first, f'give "{first}" or "{others[0]}", not both')
        if len(self.nodes) != 3 or self.leg_count != 3 or 0 in self.nodes:
            yield inconsistent(first, f'"{first}" needs a wye or a closed delta on three "nodes"')

    def find_warnings(self) -> Iterable[str]:
        if not self.has_y2:
            return super().find_warnings()
        warnings = list(super().find_warnings())
        admittance = self.y2_pu if self.y2_pu is not None else (self.y2_mva or 0j).conjugate()
        if admittance.imag > 0 or admittance.real < 0:
            warnings.append(
                "its negative-sequence admittance is capacitive or delivers power. Motors are inductive, "
                'as "y2_pu" = [0.5, -2] or "y2_mva" = [5, 20]'
            )
        if self.motor_share and self.total_mva.real < 0:
            warnings.append('"motor_share" is a share of its net power, which is an export. Give the generation apart')
        return warnings

    @property
    def total_mva(self) -> complex:
        p_mw = sum(as_tuple(self.p_mw))
        return complex(
            p_mw, p_mw * q_per_p(self.power_factor) if self.power_factor else sum(as_tuple(self.q_mvar or 0.0))
        )

    @property
    def y2_terms(self) -> tuple[complex, complex, float]:
        """The admittance for each VA of load; a fixed one, in VA; and the share of the legs' own that is replaced."""
        if self.motor_share:
            return self.motor_share / self.motor_z2_pu, 0j, self.motor_share
        if self.y2_mva is None:
            return self.y2_pu or 0j, 0j, 1.0
        size_mva, y2_mva = abs(self.total_mva), self.y2_mva.conjugate()
        return (y2_mva / size_mva, 0j, 1.0) if size_mva else (0j, MEGA * y2_mva, 1.0)

    @property
    def voltage_exponents(self) -> tuple[float, float]:
        """Those that its laws of P and Q amount to at rated voltage."""
        law = self.load_model
        return (
            2 * law.p_impedance + law.p_current + law.p_power * law.p_exponent,
            2 * law.q_impedance + law.q_current + law.q_power * law.q_exponent,
        )
