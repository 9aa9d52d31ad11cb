"""F(x) and its Jacobian, for one set of settings, taps and limit modes."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pfcore.arrays import BoolArray, ComplexArray, FloatArray, IntArray, starts_of
from pfcore.equations import kcl, ybus
from pfcore.equations.devices import DEVICES, add_nonlinear, device_currents, device_jacobian
from pfcore.equations.load import f3_block
from pfcore.equations.records import Devices, Entries, FlatPrimitives, Index, IndexArray, Rows, ScaledInputs

_ONE = np.ones(1)


def sorted_by(keys: IndexArray, count: int) -> tuple[IndexArray, IndexArray]:
    """Where each of the keys 0 to `count` - 1 starts, in the stable order that sorts them; and that order."""
    start, order = np.zeros(count + 1, Index), np.empty(len(keys), Index)
    ybus.sort_by_key(np.ascontiguousarray(keys, Index), start, order)
    return start, order


@dataclass(frozen=True, eq=False)
class Ybus:
    """The constant part of the equations."""

    blocks: FlatPrimitives
    size: int

    @cached_property
    def matrix(self) -> Rows:
        """Y. It holds the linear equations of machines and stiff legs too."""
        return self.rows()

    def rows(self, wanted: BoolArray | None = None) -> Rows:
        """Y, with the rows that are not `wanted` left empty."""
        blocks = self.blocks
        sizes = np.diff(blocks.start)
        block_of = np.repeat(np.arange(len(sizes), dtype=Index), sizes)
        # Most of this room is never touched, so it takes no memory.
        room = 4 * len(blocks.matrix)
        y = Rows(np.empty(self.size + 1, Index), np.empty(room, Index), np.empty(room, complex))
        nodes = np.concatenate([blocks.from_node, blocks.to_node])
        ends = sorted_by(nodes if wanted is None else nodes * wanted.take(nodes), self.size)
        ybus.assemble(blocks, block_of, *ends, np.full(self.size, -1, np.int64), y)
        return Rows(y.start, y.column[: y.start[-1]], y.value[: y.start[-1]])

    def with_ratio(self, ratio: FloatArray) -> "Ybus":
        return Ybus(self.blocks._replace(ratio=ratio), self.size)

    def times(self, x: ComplexArray) -> ComplexArray:
        """Y x."""
        product = np.zeros(self.size, complex)
        kcl.f4_network(self.blocks, x, product)
        return product


@dataclass(frozen=True, eq=False)
class Equations:
    linear: Ybus
    devices: Devices
    settings: FloatArray
    live: BoolArray
    unit: FloatArray
    """The size of each unknown that is 1 per unit."""
    weight: FloatArray
    """What a change of 1 in each unknown counts for in the stopping rule."""

    @cached_property
    def scaled(self) -> ScaledInputs:
        return ScaledInputs(self.settings, np.zeros(len(self.settings), Index), _ONE)

    def residual(self, x: ComplexArray) -> ComplexArray:
        f = self.linear.times(x)
        add_nonlinear(self.devices, self.scaled, x, f)
        return f

    def device_residual(self, x: ComplexArray) -> ComplexArray:
        """F(x) less Y x."""
        f = np.zeros(len(x), complex)
        add_nonlinear(self.devices, self.scaled, x, f)
        return f

    def constant(self) -> ComplexArray:
        """The part of F that the EMFs and current sources give."""
        source_terms, f = self.devices.source_terms, np.zeros(self.linear.size, complex)
        np.add.at(f, source_terms["row"], source_terms["coefficient"] * self.settings[source_terms["setting"]])
        return f

    def jacobian_entries(self, x: ComplexArray, *, starting: bool = False) -> Entries:
        """The Jacobian less Y."""
        room = sum(len(getattr(self.devices, table)) * device.max_entries for table, device in DEVICES.items())
        entries = Entries(
            np.empty(room, Index), np.empty(room, Index), np.empty((room, 2), complex), np.zeros(1, np.int64)
        )
        device_jacobian(self.devices, self.scaled, x, starting, entries)
        filled = slice(entries.count[0])
        return Entries(entries.row[filled], entries.column[filled], entries.value[filled], entries.count)

    def device_currents(self, x: ComplexArray, settings: FloatArray | None = None) -> ComplexArray:
        """Of each leg, then of each motor's three phases. `x` and any other `settings` have a row for each step."""
        currents = np.empty((len(x), len(self.devices.legs) + 3 * len(self.devices.motors)), complex)
        values = self.settings[None] if settings is None else settings
        room = self.scaled._replace(base=np.empty(len(self.settings)))
        device_currents(self.devices, room, np.ascontiguousarray(values), np.ascontiguousarray(x), currents)
        return currents

    def change_pu(self, step: ComplexArray) -> float:
        return float((np.abs(step) * self.weight).max())

    def stacked(self) -> "Equations":
        """The same equations with each leg's current as a further unknown, and f3 = I - h(U) as its equation."""
        blocks, legs = self.linear.blocks, self.devices.legs.copy()
        count = len(legs)
        currents = np.arange(self.linear.size, self.linear.size + count, dtype=Index)
        sizes: IntArray = np.concatenate([np.diff(blocks.start), np.full(count, 2)])
        blocks = FlatPrimitives(
            starts_of(sizes),
            starts_of(sizes**2),
            np.concatenate([blocks.from_node, np.column_stack([legs["from_node"], currents]).ravel()]),
            np.concatenate([blocks.to_node, np.column_stack([legs["to_node"], 0 * currents]).ravel()]),
            np.concatenate([blocks.ratio, np.ones(2 * count)]),
            np.concatenate([blocks.matrix, np.tile(f3_block().ravel(), count)]),
        )
        # h now leaves no node. It is taken from f3, the equation of the new unknown.
        legs["leaves"], legs["enters"] = 0, currents
        return replace(
            self,
            linear=Ybus(blocks, self.linear.size + count),
            devices=self.devices._replace(legs=legs),
            live=np.concatenate([self.live, np.ones(count, bool)]),
            unit=np.concatenate([self.unit, 1e6 / 3 * np.sqrt(legs["per_v2"])]),
            weight=np.concatenate([self.weight, np.zeros(count)]),
        )
