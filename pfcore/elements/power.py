"""What loads, generators and inverters share: legs whose power follows a law of their voltage."""

import math
from collections.abc import Iterator
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field

from pfcore.elements.base import MEGA, PerLeg, length_problems
from pfcore.elements.leg_columns import leg_names
from pfcore.elements.wiring import Connected
from pfcore.internal import internal
from pfcore.model.primitives import Below, LoadModel, Quantity
from pfcore.problems import inconsistent
from pfcore.record import Name, NonNegative, Number, Positive, Record

_ZIP_ROUNDING = 1e-6
LOAD_MODEL_FIELDS = ("p_exponent", "q_exponent", "p_zip", "q_zip", "band")

Exponent = Annotated[Number, Field(ge=-20, le=20)]
PowerFactor = Annotated[Number, Field(ge=-1, le=1)]


class VoltageBand(Record):
    """The range of voltage, in per unit of a leg's rating, outside which its own law gives way to an impedance."""

    kind: ClassVar[str] = "band"

    v_min_pu: NonNegative = 0.0
    """The lower edge."""
    v_max_pu: Positive | None = None
    """The upper edge. Above it the leg is the impedance that it is at the edge."""
    below: Literal["impedance", "current", "taper"] = "impedance"
    """Under the lower edge: the impedance or the current at the edge, or a current that tapers to `v_low_pu`."""
    v_low_pu: NonNegative = 0.0
    """At or below this the leg is its rated impedance, whatever the rest says."""
    p_at_edges: tuple[Number, Number] | None = None
    """P just outside the lower and the upper edge, as a fraction of rated P. By default P does not jump there."""
    q_at_edges: tuple[Number, Number] | None = None
    """The same for Q."""
    v_cutoff_pu: NonNegative = 0.0
    """The power falls to zero, over about 0.01 pu, below this voltage. It does not act at or below `v_low_pu`."""

    def find_problems(self) -> Iterator[str]:
        if self.v_max_pu is not None and self.v_max_pu < self.v_min_pu:
            yield inconsistent("v_max_pu", f'"v_max_pu" ({self.v_max_pu:g}) is below "v_min_pu" ({self.v_min_pu:g})')


def q_per_p(power_factor: float) -> float:
    """A negative power factor gives Q the opposite sign to P."""
    return math.copysign(math.sqrt(1 / power_factor**2 - 1), power_factor)


def power_factor_problems(power_factor: float | None, q_mvar: object) -> Iterator[str]:
    if power_factor is not None:
        if q_mvar is not None:
            yield inconsistent("q_mvar", 'give "q_mvar" or "power_factor", not both')
        if abs(power_factor) < 1e-9:
            yield inconsistent(
                "power_factor", '"power_factor" must not be 0. Give "q_mvar" for a purely reactive power'
            )


def with_one_reactive_field(fields: dict[str, Any]) -> dict[str, Any]:
    """Changes to an element, in which a new `q_mvar` removes its `power_factor`, and the other way round."""
    for given, replaced in (("q_mvar", "power_factor"), ("power_factor", "q_mvar")):
        if fields.get(given) is not None:
            fields.setdefault(replaced, None)
    return fields


@internal("leg_names", "load_model")
class PowerElement(Connected):
    """Legs that consume or deliver a given power."""

    profile_fields: ClassVar[tuple[str, ...]] = ("p_mw", "q_mvar", "in_service")

    p_mw: PerLeg
    """Active power at rated voltage: the total, shared equally, or a list with each leg's."""
    q_mvar: PerLeg | None = None
    """Reactive power, likewise. Give this or `power_factor`; with neither it is zero."""
    power_factor: PowerFactor | None = None
    """Positive gives Q the sign of P (a lagging load); negative gives it the opposite sign."""
    p_exponent: Exponent = 0.0
    """P goes as the voltage to this power: 0 is constant power, 1 constant current, 2 constant impedance."""
    q_exponent: Exponent = 0.0
    """The same for Q."""
    p_zip: tuple[Number, Number, Number] | None = None
    """In place of the exponent: the shares of P that are constant impedance, current and power. They add up to 1."""
    q_zip: tuple[Number, Number, Number] | None = None
    """The same for Q."""
    band: VoltageBand | None = None
    """Without a band the law holds at any voltage."""
    shape: Name | None = None
    """The profile column that multiplies its power."""
    q_shape: Name | None = None
    """The column that multiplies Q, where that is not `shape`."""

    def find_problems(self) -> Iterator[str]:
        yield from super().find_problems()
        if type(self.p_mw) is tuple or type(self.q_mvar) is tuple:
            yield from length_problems(self, self.leg_count, "p_mw", "q_mvar")
        if self.power_factor is not None:
            yield from power_factor_problems(self.power_factor, self.q_mvar)
        for part, shares, exponent in (("p", self.p_zip, self.p_exponent), ("q", self.q_zip, self.q_exponent)):
            if shares and exponent:
                yield inconsistent(f"{part}_zip", f'give "{part}_zip" or "{part}_exponent", not both')
            if shares and abs(sum(shares) - 1) > _ZIP_ROUNDING:
                yield inconsistent(
                    f"{part}_zip", f'the shares of "{part}_zip" must add up to 1 (they add up to {sum(shares):g})'
                )

    def updated(self, **fields: Any) -> Self:
        """A copy with these fields changed. A new `q_mvar` replaces a `power_factor`, and the other way round."""
        return super().updated(**with_one_reactive_field(fields))

    @property
    def leg_names(self) -> tuple[str, ...]:
        return leg_names(self.wiring.pairs)

    @property
    def load_model(self) -> LoadModel:
        (p_exponent, *p_shares), (q_exponent, *q_shares) = (
            _terms(self.p_exponent, self.p_zip),
            _terms(self.q_exponent, self.q_zip),
        )
        law = LoadModel(p_exponent, q_exponent, *p_shares, *q_shares)
        band = self.band
        if band is None or (
            law.is_impedance_near_zero and not (band.p_at_edges or band.q_at_edges or band.v_cutoff_pu)
        ):
            return law
        p_inside, q_inside = zip(law.fractions(band.v_min_pu or 1.0), law.fractions(band.v_max_pu or 1.0), strict=True)
        p_at, q_at = band.p_at_edges or p_inside, band.q_at_edges or q_inside
        return law._replace(
            v_min=band.v_min_pu,
            v_max=band.v_max_pu or np.inf,
            v_low=band.v_low_pu,
            below=Below[band.below.upper()] if band.v_min_pu > band.v_low_pu else Below.IMPEDANCE,
            p_at_min=p_at[0],
            q_at_min=q_at[0],
            p_at_max=p_at[1],
            q_at_max=q_at[1],
            cutoff=band.v_cutoff_pu,
        )

    def unit_settings(self, field: str) -> list[tuple[Quantity, float]]:
        each = MEGA / self.leg_count
        if field == "q_mvar":
            return [(Quantity.Q, each)]
        tied = [(Quantity.Q, each * q_per_p(self.power_factor))] if self.power_factor else []
        return [(Quantity.P, each), *tied]


def _terms(exponent: float, shares: tuple[float, float, float] | None) -> tuple[float, float, float, float]:
    """An exponent and ZIP shares. The whole exponents become shares, which cost less to evaluate."""
    if shares is None and exponent not in (0, 1, 2):
        return exponent, 0.0, 0.0, 1.0
    return 0.0, *(shares or (float(exponent == 2), float(exponent == 1), float(exponent == 0)))
