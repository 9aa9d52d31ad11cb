"""What may be wrong in the recorded network: small errors everywhere, and changes of phase."""

import cmath
import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy.sparse import csc_array, hstack

from pfcore.arrays import BoolArray, FloatArray
from pfcore.elements.base import as_tuple
from pfcore.errors import without_warnings
from pfcore.network import Network
from pfcore.network.columns import match_columns
from pfcore.network.names import Address
from pfcore.profile import Profile
from pfcore.solver.parameters import Asymmetry, Background, LoadUnbalance, Parameter, VoltageExponent
from pfcore.solver.sensitivity import Disturbances, added_up, disturbances_of
from pfcore.solver.steady import State
from pfcore.studies.attribution.circuits import plain_circuit
from pfcore.studies.attribution.trunk import Trunk
from pfcore.studies.case import Case
from pfcore.studies.rephasing.changes import ROLLS, SWAPS, Change, applied
from pfcore.studies.rephasing.line_options import LineOptions
from pfcore.studies.rephasing.load_options import LoadOptions

_PARTS = (1, 1j)
_TOTALS = {"p_mw": "total_mw", "q_mvar": "total_mvar"}
_TINY_MW = 1e-9


class Unknowns:
    """A vector theta holds, in this order: two parts of each load's I2/I1, of each line's error of geometry and of each
    supply's E2 in per unit; the loads' voltage exponent; and 0 or 1 for each of `changes`.
    """

    def __init__(self, case: Case, state: State) -> None:
        self.case = case
        net, model, on = case.network, case.model, case.ever_on
        columns = match_columns(net, case.profile.columns).fields if case.profile else []
        self._columns = {(field, position, name): column for field, position, name, column in columns}
        # Where the profile gives a load's legs or a supply's background, they have been measured.
        known = {
            (field, at)
            for field, at, name in self._columns
            if name not in (*_TOTALS, *_TOTALS.values(), "in_service", "v_pu")
        }

        def present(field: str) -> list[tuple[int, Any]]:
            each = enumerate(getattr(net, field))
            numbered = ((at, model.first_index[element.kind] + at, element) for at, element in each)
            return [(index, element) for at, index, element in numbered if on[index] and (field, at) not in known]

        self.loads = [(index, load) for index, load in present("loads") if load.leg_count == 3]
        self.loads = [(index, load) for index, load in self.loads if LoadUnbalance(index).weights(model).any()]
        self.supplies = [each for each in present("sources") if len(each[1].nodes) == 3]
        self.supplies += [each for each in present("machines") if each[1].p_mw is None]
        self._with_exponents = [each for each in present("loads") if not (each[1].p_zip or each[1].q_zip)]

        lines = np.zeros(len(on), bool)
        lines[[index for index, _ in present("lines")]] = True
        self._line_options = LineOptions(
            state, lines, (*SWAPS[:1], *ROLLS, *SWAPS[1:]), set(), net.phase_names, sections=False
        )
        self._load_options = LoadOptions(net, Trunk(state), on, lambda *_: True)
        options = [
            option for each in (self._line_options, self._load_options) for item in each.items for option in item
        ]
        self._is_single: BoolArray = np.array([len(option) == 1 for option in options], bool)
        self.changes: list[Change] = [option[0] for option in options if len(option) == 1]
        asymmetric = {change.element for change in self.changes}
        self.lines = [
            each for each in present("lines") if each[1].reference in asymmetric and plain_circuit(each[1].nodes)
        ]

        self._parameters: list[Parameter] = [
            *(LoadUnbalance(index, part) for index, _ in self.loads for part in _PARTS),
            *(
                Asymmetry(index, part, None, plain_circuit(line.nodes) or (0, 1, 2))
                for index, line in self.lines
                for part in _PARTS
            ),
            *(Background(index, part) for index, _ in self.supplies for part in _PARTS),
            VoltageExponent(tuple(index for index, _ in self._with_exponents)),
        ]
        ends = np.cumsum([0, 2 * len(self.loads), 2 * len(self.lines), 2 * len(self.supplies), 1, len(self.changes)])
        self.of_loads, self.of_lines, self.of_supplies, self.of_exponent, self.of_changes = map(slice, ends, ends[1:])
        self.count = int(ends[-1])

    def disturbances(self, state: State) -> Disturbances:
        """dF/dtheta."""
        count = len(self._is_single)
        terms = [*self._line_options.disturbances(state, count), *self._load_options.disturbances(state, count)]
        of_changes = added_up([csc_array((len(state.x), count), dtype=complex), *terms])
        return hstack(
            [disturbances_of(state, self._parameters), of_changes[:, np.flatnonzero(self._is_single)]], format="csc"
        )

    def expressible(self, theta: FloatArray) -> FloatArray:
        """Without the errors of geometry, for which a network has no field."""
        kept = theta.copy()
        kept[self.of_lines] = 0
        return kept

    def network(self, theta: FloatArray, profile: Profile | None = None) -> Network:
        """The recorded network with these values, and with the case's profile or another that has its columns."""
        net, model = self.case.network, self.case.model
        fields: dict[int, dict[str, Any]] = {}
        for (index, load), kappa in zip(self.loads, _pairs(theta[self.of_loads]), strict=True):
            factors = 1 + LoadUnbalance(index, kappa).weights(model)[model.legs.p[model.legs.element_index == index]]
            fields[index] = self._unbalanced(load, index - model.first_index["load"], factors)
        exponent = float(theta[self.of_exponent][0])
        for index, load in self._with_exponents if exponent else ():
            own = fields.setdefault(index, {})
            own |= {"p_exponent": load.p_exponent + exponent, "q_exponent": load.q_exponent + 2 * exponent}
        for (index, supply), added_pu in zip(self.supplies, _pairs(theta[self.of_supplies]), strict=True):
            size, angle = cmath.polar(
                cmath.rect(supply.negative_pu, math.radians(supply.negative_angle_deg)) + added_pu
            )
            fields[index] = {"negative_pu": size, "negative_angle_deg": math.degrees(angle)}
        elements = dict([*self.loads, *self._with_exponents, *self.supplies])
        changed = {
            self._address(index, elements[index]): elements[index].updated(**new) for index, new in fields.items()
        }
        with without_warnings():
            steps = self.keeping_shares(profile or self.case.profile)
            net = net.updated(profile=steps) if steps is not None else net
            chosen = [change for change, amount in zip(self.changes, theta[self.of_changes], strict=True) if amount]
            return applied(net.with_records(changed) if changed else net, chosen)

    def _address(self, index: int, element: Any) -> Address:
        return Address(f"{element.kind}s", index - self.case.model.first_index[element.kind])

    def _unbalanced(self, load: Any, position: int, factors: FloatArray) -> dict[str, Any]:
        fields = {}
        for name in _TOTALS:
            if (stated := getattr(load, name)) is not None:
                values = np.array(as_tuple(stated))
                if len(values) == 1 or ("loads", position, name) in self._columns:
                    values = np.full(3, (values.sum() or _TINY_MW * (name == "p_mw")) / 3)
                fields[name] = (values * factors).tolist()
        return fields

    def keeping_shares(self, profile: Profile | None) -> Profile | None:
        """A column "p_mw" shares its power equally among a load's legs, and "total_mw" as the load does."""
        if profile is None:
            return None
        first, names = self.case.model.first_index["load"], list(profile.columns)
        unbalanced = {index - first for index, _ in self.loads}
        for field, position, name, column in match_columns(self.case.network, names).fields:
            if field == "loads" and position in unbalanced and name in _TOTALS:
                names[column] = f"{names[column].rpartition('.')[0]}.{_TOTALS[name]}"
        return (
            profile if tuple(names) == profile.columns else Profile.checked(profile.to_frame().set_axis(names, axis=1))
        )


def _pairs(parts: FloatArray) -> Iterable[complex]:
    return (parts[::2] + 1j * parts[1::2]).tolist()
