"""Profile columns that do not set one value for a whole element: leg powers, a background, a bank's size.

Each gives `Setting`s, which replace what the element's other columns would set. Multipliers still apply after them.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from pfcore.arrays import FloatArray, IntArray
from pfcore.compile.banks import va_per_mvar
from pfcore.elements.banks import Bank
from pfcore.elements.base import MEGA
from pfcore.elements.kinds import KINDS
from pfcore.elements.leg_columns import TOTALS, column_name, is_closed_delta
from pfcore.elements.power import q_per_p
from pfcore.elements.source import BACKGROUND_FIELDS, Background
from pfcore.errors import InputError
from pfcore.model.primitives import Model, Quantity
from pfcore.model.profile import NO_COLUMN
from pfcore.network import Network
from pfcore.network.columns import MatchedColumns

_WHOLE = {"p": "p_mw", "q": "q_mvar"}
_PLAIN = frozenset(("p_mw", "q_mvar", "v_pu", "v_ref_pu", "in_service"))
_A = np.exp(2j * np.pi / 3)
# A total is not shared by values that nearly cancel: the legs would get many times the total.
_MIN_SUM_OVER_SIZES = 1e-6


class Setting(NamedTuple):
    """At each step, the model's setting of this `number` is `unit` times a column of the table."""

    number: int
    unit: float
    column: int


def is_plain(element: Any, attribute: str) -> bool:
    """Whether the column sets the same value on all of the element's legs."""
    return attribute == "in_service" or (attribute in _PLAIN and not isinstance(element, Bank))


class FieldSettings:
    """`table` is the profile's values, and then the columns that are worked out from them."""

    def __init__(
        self, network: Network, model: Model, columns: MatchedColumns, names: Sequence[str], table: FloatArray
    ):
        self._model, self._names, self._table = model, names, table
        self._added: list[FloatArray] = []
        self.settings: list[Setting] = []
        wanted = {
            (field, position)
            for field, position, attribute, _ in columns.fields
            if not is_plain(getattr(network, field)[position], attribute)
        }
        given: dict[tuple[str, int], dict[str, int]] = defaultdict(dict)
        for field, position, attribute, column in columns.fields if wanted else ():
            if (field, position) in wanted and attribute != "in_service":
                given[field, position][attribute] = column
        self._order = np.argsort(model.settings.element_index, kind="stable") if wanted else np.zeros(0, np.int64)
        self._sorted = model.settings.element_index[self._order]
        problems: list[str] = []
        for (field, position), own in given.items():
            element, index = getattr(network, field)[position], model.first_index[KINDS[field].name] + position
            try:
                if isinstance(element, Bank):
                    self.settings += self._of_bank(element, index, own)
                elif isinstance(element, Background):
                    self.settings += self._of_background(element, index, own)
                else:
                    self.settings += self._of_legs(element, index, own, KINDS[field].traits.sign * MEGA)
            except InputError as error:
                problems += error.problems
        if problems:
            raise InputError(problems)

    @property
    def table(self) -> FloatArray:
        return np.column_stack([self._table, *self._added]) if self._added else self._table

    def _new_column(self, values: FloatArray) -> int:
        self._added.append(values)
        return self._table.shape[1] + len(self._added) - 1

    def _indices(self, element_index: int, quantity: Quantity) -> IntArray:
        start, end = np.searchsorted(self._sorted, [element_index, element_index + 1])
        own = self._order[start:end]
        return own[self._model.settings.quantity[own] == quantity]

    def _refusal(self, column: int, cause: str) -> InputError:
        return InputError(f'profile: column "{self._names[column]}" {cause}')

    def _of_background(self, supply: Background, element_index: int, own: dict[str, int]) -> Iterator[Setting]:
        size_pu, angle_deg = (
            self._table[:, own[field]] if field in own else np.full(len(self._table), getattr(supply, field))
            for field in BACKGROUND_FIELDS
        )
        if "negative_pu" not in own and not supply.negative_pu:
            raise self._refusal(own["negative_angle_deg"], 'is the angle of nothing: "negative_pu" is 0')
        phasors = size_pu * np.exp(1j * np.radians(angle_deg))
        for index, part in zip(
            self._indices(element_index, Quantity.BACKGROUND), (phasors.real, phasors.imag), strict=True
        ):
            yield Setting(index, 1.0, self._new_column(part))

    def _of_bank(self, bank: Any, element_index: int, own: dict[str, int]) -> Iterator[Setting]:
        column = next(iter(own.values()))
        if len(own) > 1:
            raise self._refusal(own["q_mvar"], f'sets the same as "{self._names[own["steps_on"]]}". Keep one of them')
        if self._model.labels.is_switched[element_index]:
            raise self._refusal(column, "sets a bank that a capacitor control switches. Remove one of the two")
        va = va_per_mvar(bank, self._rated_v(element_index))
        if "steps_on" in own:
            va *= np.sum(bank.q_mvar) / bank.steps
        for quantity, units in ((Quantity.P, va.real), (Quantity.Q, va.imag)):
            for index, unit in zip(self._indices(element_index, quantity), units, strict=True):
                yield Setting(index, unit, column)

    def _rated_v(self, element_index: int) -> FloatArray:
        legs = self._model.legs
        rated_v: FloatArray = legs.rated_v[legs.element_index == element_index]
        if not len(rated_v):
            raise ValueError("compile_network must be given the columns of the profile")
        return rated_v

    def _of_legs(self, element: Any, element_index: int, own: dict[str, int], unit: float) -> Iterator[Setting]:
        """`unit` turns the element's MW into watts consumed."""
        legs = element.leg_names
        indices = {"p": self._indices(element_index, Quantity.P), "q": self._indices(element_index, Quantity.Q)}
        by_phase = {}
        for part in "pq":
            by_leg = _present(own, part, legs)
            by_phase[part] = _present(own, part, "abc") if is_closed_delta(legs) else []
            ways = [*by_leg[:1], *by_phase[part][:1], *(own[f] for f in (_WHOLE[part], TOTALS[part]) if f in own)]
            if len(ways) > 1:
                raise self._refusal(ways[0], f'sets the same power as "{self._names[ways[1]]}". Keep one of them')
        if by_phase["p"] or by_phase["q"]:
            yield from self._of_delta_by_phase(element, own, by_phase, indices, unit)
            return
        # For each part, the MW or Mvar of a leg for each unit of its column, and that column.
        set_by: dict[str, dict[int, tuple[float, int]]] = {"p": {}, "q": {}}
        for part, of_leg in set_by.items():
            if (column := own.get(TOTALS[part])) is not None:
                shares = self._shares(indices[part], indices["p"], column)
                of_leg.update((k, (share, column)) for k, share in enumerate(shares))
            for k, leg in enumerate(legs):
                if (column := own.get(column_name(part, leg))) is not None:
                    of_leg[k] = 1.0, column
        if element.power_factor and "q_mvar" not in own:
            ratio = q_per_p(element.power_factor)
            set_by["q"] = {k: (ratio * share, column) for k, (share, column) in set_by["p"].items()} | set_by["q"]
        for part, of_leg in set_by.items():
            yield from (Setting(indices[part][k], unit * share, column) for k, (share, column) in of_leg.items())

    def _shares(self, indices: IntArray, of_p: IntArray, column: int) -> FloatArray:
        """The legs' own shares. Q that is zero throughout is shared as P is, and such P equally."""
        for values in (self._model.settings.value[indices], self._model.settings.value[of_p]):
            if abs(values.sum()) > _MIN_SUM_OVER_SIZES * np.abs(values).sum():
                return values / values.sum()
            if values.any():
                raise self._refusal(column, "cannot keep the shares of powers that add up to zero. Set each leg")
        return np.full(len(indices), 1 / len(indices))

    def _of_delta_by_phase(
        self,
        element: Any,
        own: dict[str, int],
        by_phase: dict[str, list[int]],
        indices: dict[str, IntArray],
        unit: float,
    ) -> Iterator[Setting]:
        """The legs that draw these powers from balanced phases. Three wires cannot carry their zero sequence.

        With P and Q:    Sab = ((1 - a^2) Sa + (1 - a) Sb) / 3
        With P alone:    Pab = Pa + Pb - Pc, and the legs share Q equally
        """
        any_column = [*by_phase["p"], *by_phase["q"]][0]
        others = _present(own, "q", element.leg_names)
        if len(by_phase["p"]) < 3 or len(by_phase["q"]) in (1, 2) or others:
            raise self._refusal(
                any_column, "is for a phase of a delta, which needs P for all three phases, and Q for all or none"
            )
        p_mw = self._table[:, by_phase["p"]]
        if by_phase["q"]:
            mva = p_mw + 1j * self._table[:, by_phase["q"]]
            of_leg = ((1 - _A**2) * mva + (1 - _A) * np.roll(mva, -1, axis=1)) / 3
        else:
            of_leg = p_mw.sum(axis=1, keepdims=True) - 2 * np.roll(p_mw, 1, axis=1)
        if by_phase["q"]:
            whole_q = None
        elif (column := own.get("q_mvar", own.get(TOTALS["q"]))) is not None:
            whole_q = unit, column
        elif element.power_factor:
            whole_q = unit * q_per_p(element.power_factor), self._new_column(p_mw.sum(axis=1))
        else:
            whole_q = self._model.settings.value[indices["q"]].sum(), NO_COLUMN
        for p, q, leg in zip(indices["p"], indices["q"], element.leg_names, strict=True):
            values = of_leg[:, "abc".index(leg[0])]
            yield Setting(p, unit, self._new_column(values.real))
            yield Setting(q, whole_q[0] / 3, whole_q[1]) if whole_q else Setting(q, unit, self._new_column(values.imag))


def _present(own: dict[str, int], part: str, legs: Sequence[str]) -> list[int]:
    return [own[name] for leg in legs if (name := column_name(part, leg)) in own]
