"""Transformers."""

import functools
import itertools
from collections.abc import Iterator
from typing import Annotated, ClassVar, Literal

from pydantic import Field

from pfcore.elements.base import Element, PerLeg, as_tuple, length_problems
from pfcore.elements.winding import Winding, group_fields, is_balanced_by_core_alone, is_shifted, limb_rotation
from pfcore.internal import internal
from pfcore.problems import inconsistent
from pfcore.record import Complex, Count, Impedance, NonNegative, Number, unusual

# Zero-sequence flux leaves a three-limb core through oil and tank. Tests give about 70 to 140 %.
_THREE_LIMB_Z0_PCT = 100j


@internal(
    "coil_mva",
    "has_own_zero_sequence",
    "leakages_pu",
    "magnetising_z0_pu",
    "needs_its_core_stated",
    "treats_sequences_apart",
    "wired_windings",
    "zero_sequence_leakages_pu",
)
class Transformer(Element):
    """Two or more windings on one to three limbs. Unless `core` says otherwise, the limbs share no flux."""

    kind: ClassVar[str] = "transformer"
    makes_buses: ClassVar[bool] = True

    windings: Annotated[tuple[Winding, ...], Field(min_length=1, max_length=12)]
    """The windings. A zigzag alone is an earthing transformer."""
    vector_group: str | None = None
    """Such as "Dyn11", "YNyn0d1" or "YNa0d1", in the order of `windings`, in place of their connections and clocks."""
    rating_mva: PerLeg
    """The base of every percentage: the total, or a list with each unit's in a bank of unequal units."""
    x_pct: PerLeg = ()
    """Leakage reactance between two windings. With more, a list: 1-2, 1-3, ..., 2-3, ..."""
    r_pct: PerLeg = 0.0
    """Resistance between the same pairs: the load loss at rated current. An equivalent's may be negative."""
    no_load_loss_pct: NonNegative = 0.0
    """Core loss at rated voltage."""
    magnetising_pct: Number = 0.0
    """The reactive part of the no-load current."""
    core_winding: Count = 1
    """The winding, from 1, across which the core loss and magnetising current are drawn."""
    zigzag_z0_pct: Complex | None = None
    """Zero-sequence impedance of a zigzag winding. By default a tenth of the first leakage impedance."""
    earth_reactors_ppm: Number = 0.0
    """Reactors to earth at each coil end and wye star point, of half this many millionths of the coil's rating."""
    pair_rating_mva: PerLeg | None = None
    """The base of each pair's impedances, as a nameplate gives them. By default `rating_mva`."""
    x0_pct: PerLeg | None = None
    """Zero-sequence leakage reactance between the same pairs. By default `x_pct`."""
    r0_pct: PerLeg | None = None
    """Zero-sequence resistance between the same pairs. By default `r_pct`."""
    core: Literal["three_limb", "five_limb", "single_phase_units"] | None = None
    """A three-limb core has a zero-sequence magnetising impedance of about 100 %. The others' limbs share no flux."""
    magnetising_z0_pct: Impedance | None = None
    """The zero-sequence magnetising impedance, at the middle of the leakage impedances, if it is known."""

    def bus_names(self) -> tuple[str, ...]:
        return tuple([winding.bus for winding in self.windings])

    def terminals(self) -> list[tuple[str, tuple[int, ...]]]:
        return [(w.bus, tuple(start for start, _ in w.coils) if w.coils else w.nodes) for w in self.windings]

    @property
    def wired_windings(self) -> tuple[Winding, ...]:
        """The windings with what the vector group says of them."""
        return _in_group(self.windings, self.vector_group) if self.vector_group else self.windings

    def find_problems(self) -> Iterator[str]:
        if self.vector_group is not None and (problems := list(self._group_problems(self.vector_group))):
            yield from problems
            return
        windings = self.wired_windings
        for number, winding in enumerate(windings, 1):
            if winding.connection is None and not winding.coils and len(winding.nodes) > 1:
                yield inconsistent(
                    "connection", f'winding {number}: give its "connection", or the transformer\'s "vector_group"'
                )
                return
        limbs = [len(winding.wiring.pairs) for winding in windings]
        if len(set(limbs)) > 1:
            yield inconsistent(
                "nodes", f'every winding needs as many coils, but they have {limbs}. Check their "nodes"'
            )
            return
        yield from _clock_problems(windings, limbs[0])
        yield from length_problems(self, limbs[0], "rating_mva")
        if min(as_tuple(self.rating_mva), default=0) <= 0:
            yield inconsistent("rating_mva", '"rating_mva" must be greater than 0')
        if self.core_winding > len(windings):
            yield inconsistent(
                "core_winding", f'"core_winding" is {self.core_winding}, but there are {len(windings)} windings'
            )
        yield from self._impedance_problems(windings)
        yield from self._sequence_problems(windings, limbs[0])
        if any(winding.connection == "auto" for winding in windings) and (
            windings[0].connection == "auto" or not windings[0].is_star
        ):
            yield inconsistent("connection", 'an "auto" winding is a tapping of the first winding, which must be a wye')

    def _group_problems(self, vector_group: str) -> Iterator[str]:
        fields = group_fields(vector_group)
        if fields is None:
            yield inconsistent(
                "vector_group",
                f'"vector_group" must be like "Dyn11", "YNd1", "YNyn0d1" or "YNa0d1" (it is {vector_group!r:.40})',
            )
        elif len(fields) != len(self.windings):
            yield inconsistent(
                "vector_group", f'"vector_group" describes {len(fields)} windings, but there are {len(self.windings)}'
            )
        for number, (winding, group) in enumerate(zip(self.windings, fields or [], strict=False), 1):
            given = winding.given_fields() | (
                {"earthed": winding.earthed} if "earthed" in winding.model_fields_set else {}
            )
            if winding.coils or len(winding.nodes) != 3:
                yield inconsistent("vector_group", f'winding {number}: a "vector_group" needs three "nodes"')
            elif any(given.get(field, value) != value for field, value in group.items()):
                yield inconsistent(
                    "coils", f'winding {number}: its connection, clock or earthing contradicts "{vector_group}"'
                )
            elif not group.get("earthed") and given.keys() & {"neutral_node", "earthing_ohm"}:
                yield inconsistent(
                    "coils", f'winding {number}: "{vector_group}" brings out no star point here (that takes an N or n)'
                )

    def _impedance_problems(self, windings: tuple[Winding, ...]) -> Iterator[str]:
        pairs = len(windings) * (len(windings) - 1) // 2
        zigzag = any(winding.connection == "zigzag" for winding in windings)
        if len(windings) == 1 and not (zigzag and self.zigzag_z0_pct):
            yield inconsistent("zigzag_z0_pct", 'it needs two or more windings, or one zigzag and "zigzag_z0_pct"')
        if self.zigzag_z0_pct is not None and (not zigzag or self.zigzag_z0_pct.real < 0 or not self.zigzag_z0_pct):
            yield inconsistent(
                "zigzag_z0_pct", '"zigzag_z0_pct" needs a zigzag winding, and must be passive and not zero'
            )
        if zigzag and type(self.rating_mva) is tuple:
            yield inconsistent("rating_mva", 'a zigzag winding needs one "rating_mva"')
        if len(as_tuple(self.x_pct)) != pairs:
            yield 'field "x_pct" is missing' if self.x_pct == () else f'"x_pct" needs {pairs} items, one for each pair'
        elif self.r_pct and len(as_tuple(self.r_pct)) != pairs:
            yield inconsistent("r_pct", f'"r_pct" needs {pairs} items, one for each pair of windings')
        elif problems := list(self._pair_problems(pairs)):
            yield from problems
        elif any(abs(z.real) + abs(z.imag) > 1e12 for z in (*self.leakages_pu, *self.zero_sequence_leakages_pu)):
            yield inconsistent("r_pct", "a leakage impedance is too large to compute with")
        elif any(abs(z) < 1e-12 for z in self.leakages_pu):
            yield inconsistent(
                "x_pct", 'a leakage impedance is zero. Give "x_pct" a small value for an ideal transformer'
            )
        elif any(abs(z) < 1e-12 for z in self.zero_sequence_leakages_pu):
            yield inconsistent(
                "x0_pct", 'a zero-sequence leakage impedance is zero. Leave out "x0_pct" if it is not known'
            )

    def _pair_problems(self, pairs: int) -> Iterator[str]:
        for field in ("pair_rating_mva", "x0_pct", "r0_pct"):
            value = getattr(self, field)
            if value is not None and len(as_tuple(value)) != pairs:
                yield inconsistent(
                    field, f'"{field}" needs {pairs} items, one for each pair of windings: 1-2, 1-3, ..., 2-3, ...'
                )
        if self.pair_rating_mva is not None:
            if min(as_tuple(self.pair_rating_mva), default=0) <= 0:
                yield inconsistent("pair_rating_mva", '"pair_rating_mva" must be greater than 0')
            if type(self.rating_mva) is tuple or self.rating_mva <= 0:  # type: ignore[operator]
                yield inconsistent("pair_rating_mva", '"pair_rating_mva" needs one "rating_mva", greater than 0')

    def _sequence_problems(self, windings: tuple[Winding, ...], limbs: int) -> Iterator[str]:
        """What acts on one sequence only needs three like limbs."""
        given = [field for field in ("x0_pct", "r0_pct", "magnetising_z0_pct") if getattr(self, field) is not None]
        given += (["core"] if self.core == "three_limb" else []) + (
            ["shift_deg"] if any(each.shift_deg for each in windings) else []
        )
        if given and (limbs != 3 or type(self.rating_mva) is tuple):
            yield inconsistent("rating_mva", f'"{given[0]}" needs three phases and one "rating_mva"')
        if self.magnetising_z0_pct == 0:
            yield inconsistent("magnetising_z0_pct", '"magnetising_z0_pct" must not be zero')
        if len(windings) == 1 and given:
            yield inconsistent(
                "zigzag_z0_pct",
                f'an earthing transformer takes no "{given[0]}": "zigzag_z0_pct" is its whole impedance',
            )

    def find_warnings(self) -> Iterator[str]:
        mva, x_pct = max(as_tuple(self.rating_mva)), sorted(as_tuple(self.x_pct))
        kvs = sorted([winding.kv for winding in self.windings])
        low_kv, high_kv = kvs[0], kvs[-1]
        # A regulator, or a transformer that stands for an ideal one, has a nominal rating and impedance.
        changes_level = high_kv > 1.5 * low_kv
        if mva > 2500:
            yield f"a rating of {mva:g} MVA is above any real unit. Is it in kVA?"
        elif changes_level and low_kv < 1 and mva > 20:
            yield f"a rating of {mva:g} MVA is above any real unit with a winding of {low_kv:g} kV. Is it in kVA?"
        elif high_kv > 200 and mva < 3:
            yield f"a winding of {high_kv:g} kV is unusual on a unit of {mva:g} MVA. Is it in volts?"
        if changes_level and 0.02 <= x_pct[-1] <= 0.25:
            yield f'"x_pct" is only {x_pct[-1]:g} %. Is it in per unit? 6 % is written 6'
        if (x_pct and x_pct[0] < 0) or self.magnetising_pct < 0:
            yield '"x_pct" or "magnetising_pct" is negative, which it is on no real unit'
        if min(as_tuple(self.r_pct) + as_tuple(self.r0_pct or 0.0)) < 0:
            yield "its resistance is negative, so it delivers power. That is right only in a network equivalent"
        if (self.magnetising_pct or self.no_load_loss_pct) and self.needs_its_core_stated:
            yield (
                "no winding balances a zero-sequence current in its earthed star, so the core sets the voltages to "
                "earth. It is taken as three single-phase units, which allow almost no such current. "
                'Say core = "three_limb", as most such units are, or "five_limb" or "single_phase_units"'
            )
        yield from unusual(self, 0, 10, "Is it in per cent of the rating?", "no_load_loss_pct")

    @property
    def leakages_pu(self) -> list[complex]:
        """Of each pair of windings, on `rating_mva`."""
        return self._on_own_rating(self.r_pct, self.x_pct)

    @property
    def zero_sequence_leakages_pu(self) -> list[complex]:
        return self._on_own_rating(
            self.r_pct if self.r0_pct is None else self.r0_pct, self.x_pct if self.x0_pct is None else self.x0_pct
        )

    def _on_own_rating(self, r_pct: PerLeg, x_pct: PerLeg) -> list[complex]:
        resistances = as_tuple(r_pct) if r_pct else itertools.repeat(0.0)
        z_pu = [complex(r, x) / 100 for r, x in zip(resistances, as_tuple(x_pct), strict=False)]
        if self.pair_rating_mva is None:
            return z_pu
        own_mva = sum(as_tuple(self.rating_mva))
        return [z * own_mva / mva for z, mva in zip(z_pu, as_tuple(self.pair_rating_mva), strict=True)]

    @property
    def magnetising_z0_pu(self) -> complex | None:
        z0_pct = self.magnetising_z0_pct or (_THREE_LIMB_Z0_PCT if self.core == "three_limb" else None)
        return z0_pct and z0_pct / 100

    @property
    def treats_sequences_apart(self) -> bool:
        """Whether a phase shift or a zero-sequence impedance of its own couples the limbs."""
        return self.has_own_zero_sequence or any(winding.shift_deg for winding in self.windings)

    @property
    def has_own_zero_sequence(self) -> bool:
        """Whether its zero-sequence impedances differ from those of the other sequences."""
        is_given = self.x0_pct is not None or self.r0_pct is not None
        return bool(self.magnetising_z0_pu) or (is_given and self.zero_sequence_leakages_pu != self.leakages_pu)

    @property
    def needs_its_core_stated(self) -> bool:
        """Whether only the core carries its zero-sequence current, as in Yyn, and nothing says what kind it is."""
        is_unstated = self.core is None and self.magnetising_z0_pct is None
        return is_unstated and is_balanced_by_core_alone(self.wired_windings)

    def coil_mva(self, winding: int) -> list[float]:
        """The rating of each of a winding's coils."""
        windings = self.wired_windings
        count, ratings = len(windings[0].wiring.pairs), windings[winding].rating_mva or self.rating_mva
        if not isinstance(ratings, tuple):
            return [ratings / count] * count
        turn, _ = limb_rotation(windings[winding], windings[0], count) or (0, 1)
        return [ratings[(coil - turn) % count] for coil in range(count)]


@functools.lru_cache(maxsize=64)
def _in_group(windings: tuple[Winding, ...], vector_group: str) -> tuple[Winding, ...]:
    each = zip(windings, group_fields(vector_group) or (), strict=True)
    return tuple(winding.updated(**fields) for winding, fields in each)


def _clock_problems(windings: tuple[Winding, ...], limbs: int) -> Iterator[str]:
    for number, winding in enumerate(windings, 1):
        if winding.clock and (number == 1 or limbs != 3 or windings[0].coils):
            yield inconsistent(
                "clock",
                f'winding {number}: a "clock" is counted from a first winding with three phases and a "connection"',
            )
        elif limb_rotation(winding, windings[0], limbs) is None:
            parity = "an even" if is_shifted(winding) == is_shifted(windings[0]) else "an odd"
            yield inconsistent(
                "clock",
                f'winding {number}: {windings[0].connection} to {winding.connection} needs {parity} "clock" number',
            )
