"""The named parameters p of a `Model`: how each changes it, and dF/dp at a solution.

Each is real, and is 0 in the model as it stands. A complex cause takes two, made with the factors 1 and 1j.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pfcore.arrays import ComplexArray, FloatArray, IntArray
from pfcore.errors import InputError
from pfcore.model import changes
from pfcore.model.changes import Stretch
from pfcore.model.primitives import EARTH, Model, Quantity, Role
from pfcore.phase_names import ORDERS
from pfcore.phasors import NEGATIVE, POSITIVE, SQRT3, TO_SEQUENCE
from pfcore.solver.steady import State

TRANSPOSED = "T"
_MEGA = 1e6
_NUDGE = 1e-5


class Column(NamedTuple):
    """dF/dp for one parameter. A row may be named many times, and the earth's is ignored."""

    rows: IntArray
    values: ComplexArray


def currents_drawn(from_node: IntArray, to_node: IntArray, current_a: ComplexArray) -> Column:
    return Column(np.concatenate([from_node, to_node]), np.concatenate([current_a, -current_a]))


def _joined(columns: list[Column]) -> Column:
    columns = columns or [Column(np.zeros(0, np.int64), np.zeros(0, complex))]
    return Column(*map(np.concatenate, zip(*columns, strict=True)))


class Parameter(ABC):
    """A new kind need only say how it changes a model."""

    @property
    def name(self) -> str:
        return repr(self)

    @abstractmethod
    def changed(self, model: Model, amount: float) -> Model:
        """The model with this parameter at `amount`."""

    def dF_dp(self, state: State) -> Column:  # noqa: N802
        """The change of the residual at fixed x, here by central differences. Taps and limit modes are held."""
        system, residuals = state.system, []
        for amount in (_NUDGE, -_NUDGE):
            nudged = system.restamped(self.changed(system.model, amount))
            linear = nudged.linear.with_ratio(state.equations.linear.blocks.ratio)
            residuals.append(nudged.equations(state.equations.settings, state.modes, linear).residual(state.x))
        return _sparse((residuals[0] - residuals[1]) / (2 * _NUDGE))


def _sparse(dense: ComplexArray) -> Column:
    rows = np.flatnonzero(dense)
    return Column(rows, dense[rows])


class LineParameter(Parameter):
    """Adds p dZ to a line's impedance, and p dY to its charging. At fixed x that is a further drop of dZ I."""

    element: int
    section: int | None

    @abstractmethod
    def matrix_change(self, stretch: Stretch) -> ComplexArray:
        """dZ or dY."""

    def changed(self, model: Model, amount: float) -> Model:
        return changes.with_line_matrices(
            model, self.element, self.section, lambda stretch: amount * self.matrix_change(stretch)
        )

    def dF_dp(self, state: State) -> Column:  # noqa: N802
        columns = []
        for stretch in changes.stretches(state.system.model, self.element, self.section):
            blocks, change = state.system.blocks[stretch.block_index], self.matrix_change(stretch)
            from_node, to_node, y = (
                blocks.from_node[stretch.row],
                blocks.to_node[stretch.row],
                blocks.matrix[stretch.row],
            )
            across_v = state.x[from_node] - state.x[to_node]
            if blocks.role == Role.CHARGING:
                current_a = change @ across_v
            else:
                drop_v = change @ (y @ across_v)[: len(change)]
                is_low_impedance = blocks.mna_ohm is not None
                current_a = np.concatenate([0 * drop_v, -drop_v]) if is_low_impedance else -y @ drop_v
            columns.append(currents_drawn(from_node, to_node, current_a))
        return _joined(columns)


def reordered(matrix: ComplexArray, places: list[int], order: str) -> ComplexArray:
    """The matrix once the conductors at `places`, which carry a, b and c, carry the phases of `order`."""
    if order == TRANSPOSED:
        return sum((reordered(matrix, places, each) for each in ORDERS), np.zeros_like(matrix)) / len(ORDERS)
    taken_from = np.arange(len(matrix))
    taken_from[[places["abc".index(phase)] for phase in order]] = places
    return matrix[taken_from][:, taken_from]


@dataclass(frozen=True)
class PhaseOrder(LineParameter):
    """At 1 the line has this order, or is transposed for "T". In between, that share of its impedance has."""

    element: int
    order: str
    section: int | None = None
    """From 0."""
    conductors: tuple[int, ...] = (0, 1, 2)
    """Those that carry a, b and c, by their places in the line's `nodes`."""

    def matrix_change(self, stretch: Stretch) -> ComplexArray:
        places = [stretch.conductors[conductor] for conductor in self.conductors]
        return reordered(stretch.matrix, places, self.order) - stretch.matrix


@dataclass(frozen=True)
class Asymmetry(LineParameter):
    """Z + p factor (Z - Zt), where Zt is Z transposed: an error in the geometry of the towers."""

    element: int
    factor: complex = 1.0
    section: int | None = None
    conductors: tuple[int, ...] = (0, 1, 2)

    def matrix_change(self, stretch: Stretch) -> ComplexArray:
        places = [stretch.conductors[conductor] for conductor in self.conductors]
        return self.factor * (stretch.matrix - reordered(stretch.matrix, places, TRANSPOSED))


@dataclass(frozen=True)
class Length(LineParameter):
    """The length times 1 + p. Circuits that share its towers lengthen with it."""

    element: int
    section: int | None = None

    def matrix_change(self, stretch: Stretch) -> ComplexArray:
        return stretch.matrix


@dataclass(frozen=True)
class Tap(Parameter):
    """The tap of a winding, counted from 0, plus p per unit."""

    element: int
    winding: int

    def changed(self, model: Model, amount: float) -> Model:
        return changes.with_tap_moved(model, self.element, self.winding, amount)

    def dF_dp(self, state: State) -> Column:  # noqa: N802
        system, linear = state.system, state.equations.linear
        coils = (system.port_element == self.element) & (system.port_section_or_winding == self.winding)
        coils &= system.port_role == Role.COILS
        # The gain is 1 / tap. Y is quadratic in it, so a central difference of any size is exact.
        ratio = linear.blocks.ratio
        step = np.where(coils, -(ratio**2), 0.0)
        up, down = linear.with_ratio(ratio + step), linear.with_ratio(ratio - step)
        return _sparse((up.times(state.x) - down.times(state.x)) / 2)


class InputParameter(Parameter):
    """Multiplies inputs by 1 + p w, at every step of a profile."""

    @abstractmethod
    def weights(self, model: Model) -> FloatArray:
        """w, for each input."""

    def changed(self, model: Model, amount: float) -> Model:
        return changes.with_inputs(model, model.settings.value * (1 + amount * self.weights(model)))

    def dF_dp(self, state: State) -> Column:  # noqa: N802
        equations, step = state.equations, _NUDGE * self.weights(state.system.model)
        up, down = (replace(equations, settings=equations.settings * (1 + each)) for each in (step, -step))
        return _sparse((up.device_residual(state.x) - down.device_residual(state.x)) / (2 * _NUDGE))


@dataclass(frozen=True)
class Input(InputParameter):
    """An element's power or set point, times 1 + p."""

    element: int
    quantity: Quantity

    def weights(self, model: Model) -> FloatArray:
        inputs = model.settings
        return ((inputs.element_index == self.element) & (inputs.quantity == self.quantity)).astype(float)


@dataclass(frozen=True)
class LoadUnbalance(InputParameter):
    """Shifts power between the three legs of a load, which adds p kappa to its I2 / I1."""

    element: int
    kappa: complex = 1.0

    def weights(self, model: Model) -> FloatArray:
        legs, number = model.legs, model.unknowns.number
        own = np.flatnonzero(legs.element_index == self.element)
        phasors = np.concatenate([[0], POSITIVE, [0]])
        across = phasors[np.minimum(number[legs.from_node[own]], 4)]
        across = across - phasors[np.minimum(number[legs.to_node[own]], 4)]
        weights = np.zeros(len(model.settings.value))
        if len(own) == 3 and across.all():
            # A leg whose voltage is at the angle t adds to I2 / I1 at the angle 2 t.
            shift = 2 * (self.kappa * across.conj() / across).real
            weights[legs.p[own]] = weights[legs.q[own]] = shift
        return weights


@dataclass(frozen=True)
class VoltageExponent(Parameter):
    """The P of these loads goes as a further u ** p, and their Q as a further u ** 2p, inside their voltage bands."""

    elements: tuple[int, ...]

    def changed(self, model: Model, amount: float) -> Model:
        shifted = (
            law._replace(p_exponent=law.p_exponent + amount, q_exponent=law.q_exponent + 2 * amount)
            for law in model.laws
        )
        own = np.isin(model.legs.element_index, self.elements)
        law = np.where(own, model.legs.law + len(model.laws), model.legs.law)
        return replace(model, laws=(*model.laws, *shifted), legs=model.legs._replace(law=law))


@dataclass(frozen=True)
class Background(Parameter):
    """Adds p e2_pu of its rated voltage to the negative-sequence EMF of a source or a machine."""

    element: int
    e2_pu: complex = 1.0

    def _source_terms(self, model: Model) -> Column:
        inputs, columns = model.settings, []
        parts = np.flatnonzero((inputs.element_index == self.element) & (inputs.quantity == Quantity.BACKGROUND))
        for blocks in model.blocks:
            if blocks.source_term is not None and blocks.source_input is not None and len(parts):
                # The first of its two inputs is the real part of E2.
                for row, column in np.argwhere(blocks.source_input == parts[0])[-1:]:
                    driven = np.flatnonzero(blocks.source_term[row, :, column])
                    columns.append(
                        Column(blocks.from_node[row, driven], self.e2_pu * blocks.source_term[row, driven, column])
                    )
        return _joined(columns)

    def changed(self, model: Model, amount: float) -> Model:
        rows, values = self._source_terms(model)
        return changes.with_source_terms(model, rows, amount * values) if len(rows) else model

    def dF_dp(self, state: State) -> Column:  # noqa: N802
        return self._source_terms(state.system.model)


def nodes_at(model: Model, bus: int, numbers: tuple[int, ...]) -> IntArray:
    """The unknowns of these nodes of a bus. Node 0 is the earth."""
    own = np.flatnonzero((model.unknowns.bus == bus) & (model.unknowns.number > 0))
    known = {0: EARTH} | dict(zip(model.unknowns.number[own].tolist(), own.tolist(), strict=True))
    if missing := [number for number in numbers if number not in known]:
        raise InputError(f'bus "{model.bus_names[bus]}" has no node {missing[0]}')
    return np.array([known[number] for number in numbers])


def _nominal_v(model: Model, bus: int, pair: tuple[int, ...]) -> float:
    is_between_phases = all(number in (1, 2, 3) for number in pair)
    return 1000 * float(model.bus_kv[bus]) / (1.0 if is_between_phases else SQRT3)


@dataclass(frozen=True)
class Shunt(Parameter):
    """An admittance between two nodes of a bus, which consumes p mva at nominal voltage. -1j is a capacitor."""

    bus: int
    nodes: tuple[int, int] = (1, 2)
    mva: complex = -1j

    def _y_siemens(self, model: Model) -> complex:
        return _MEGA * complex(self.mva).conjugate() / _nominal_v(model, self.bus, self.nodes) ** 2

    def changed(self, model: Model, amount: float) -> Model:
        from_node, to_node = nodes_at(model, self.bus, self.nodes)
        return changes.with_shunt(model, from_node, to_node, amount * self._y_siemens(model))

    def dF_dp(self, state: State) -> Column:  # noqa: N802
        model = state.system.model
        from_node, to_node = nodes_at(model, self.bus, self.nodes)[:, None]
        return currents_drawn(from_node, to_node, self._y_siemens(model) * (state.x[from_node] - state.x[to_node]))


@dataclass(frozen=True)
class Demand(Parameter):
    """A constant power of p mva, shared equally among these pairs of a bus's nodes."""

    bus: int
    pairs: tuple[tuple[int, int], ...] = ((1, 2),)
    mva: complex = 1.0

    def _ends(self, model: Model) -> IntArray:
        return np.array([nodes_at(model, self.bus, pair) for pair in self.pairs])

    def changed(self, model: Model, amount: float) -> Model:
        rated_v = [_nominal_v(model, self.bus, pair) for pair in self.pairs]
        each_va = amount * _MEGA * complex(self.mva) / len(self.pairs)
        return changes.with_demand(model, self._ends(model), rated_v, each_va)

    def dF_dp(self, state: State) -> Column:  # noqa: N802
        from_node, to_node = self._ends(state.system.model).T
        across_v = state.x[from_node] - state.x[to_node]
        each_va = _MEGA * complex(self.mva) / len(self.pairs)
        current_a = np.divide(each_va, across_v, out=np.zeros_like(across_v), where=across_v != 0).conj()
        return currents_drawn(from_node, to_node, current_a)


@dataclass(frozen=True)
class NegativeSequenceCurrent(Parameter):
    """An I2 drawn at a bus, with sqrt(3) kV I2 = p mva and its angle taken from that bus's V1."""

    bus: int
    mva: complex = 1.0

    def changed(self, model: Model, amount: float) -> Model:
        raise NotImplementedError("its angle follows the solution, so it takes an element, such as a STATCOM")

    def dF_dp(self, state: State) -> Column:  # noqa: N802
        model = state.system.model
        nodes = nodes_at(model, self.bus, (1, 2, 3))
        v1 = state.x[nodes] @ TO_SEQUENCE[1]
        i2_a = 1000 * self.mva / (SQRT3 * model.bus_kv[self.bus]) * (v1 / abs(v1) if v1 else 0)
        return Column(nodes, i2_a * NEGATIVE)
