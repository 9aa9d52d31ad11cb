"""One change of phases: what it does to a network, and how to tell a line crew."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, Literal

from pfcore.elements.base import PHASES, Series
from pfcore.elements.kinds import ELEMENT_FIELDS
from pfcore.elements.line import Construction, Line
from pfcore.errors import listed
from pfcore.network import Network
from pfcore.network.names import Address
from pfcore.phase_names import ORDERS, PhaseNames, spelt
from pfcore.solver.parameters import TRANSPOSED, PhaseOrder
from pfcore.studies.attribution.circuits import Triple, plain_circuit
from pfcore.studies.case import Case

Move = Literal["roll", "swap", "transposition", "load", "lateral"]

ROLLS, SWAPS = ORDERS[1:3], ORDERS[3:]


@dataclass(frozen=True)
class Change:
    """One piece of work."""

    element: str
    """Such as "line.AF", "load.house" or "lateral.spur"."""
    move: Move
    """What kind of work it is."""
    section: int | None
    """The line's section, from 1; None for a whole line and for the other elements."""
    from_phases: str
    """The phases that its conductors carry now, such as "abc", or "a" for a load."""
    to_phases: str
    """Those that they are to carry, in the same order; "T" for a full transposition."""
    description: str
    """The same in words."""
    _addresses: tuple[Address, ...] = field(repr=False, compare=False)
    _buses: frozenset[str] = field(default=frozenset(), repr=False, compare=False)
    """For a load or lateral: the buses, folded, at which its phases get new names."""
    _circuit: Triple | None = field(default=None, repr=False, compare=False)
    """For a line: the conductors that change, unless they are its only ones on nodes 1, 2 and 3."""
    _tap: str = field(default="", repr=False, compare=False)
    """For a load or lateral: the three-phase bus at which it is moved."""
    _is_inner: bool = field(default=False, repr=False, compare=False)
    """Whether it is for a section that has another at each end."""

    @property
    def _count(self) -> int:
        """What it counts for among the changes of a plan. An inner section takes a structure at each end."""
        return 2 if self._is_inner and self.move != "transposition" else 1

    def __str__(self) -> str:
        return self.description

    @property
    def _short(self) -> str:
        section = "" if self.section is None else f" section {self.section}"
        start = f"{self.from_phases} to " if self.move in ("load", "lateral") else ""
        circuit = f" conductors {_numbered(self._circuit, '+')}" if self._circuit else ""
        return f"{self.element}{section}{circuit} {start}{self.to_phases}"


def line_change(
    line: Line, position: int, section: int | None, circuit: Triple, order: str, names: PhaseNames
) -> Change:
    place = f"line {line.name} (from {line.from_bus} to {line.to_bus})"
    if section is not None:
        start_km, end_km = (sum(each.length_km or 0 for each in line.sections[:k]) for k in (section - 1, section))
        place = f"section {section} of line {line.name} (km {start_km:g} to {end_km:g} from {line.from_bus})"
    is_plain = circuit == plain_circuit(line.nodes)
    if not is_plain or len(line.nodes) >= 2 * len(circuit):
        place = f"the circuit on conductors {_numbered(circuit, ', ')} of {place}"
    move: Move = "transposition" if order == TRANSPOSED else "roll" if order in ROLLS else "swap"
    if move == "transposition":
        words = f"Transpose {place} fully, so that each phase takes each position for a third of every section."
    elif move == "roll":
        first, second, third = (
            f"{spelt(old, names)} to {spelt(new, names)}" for old, new in zip("abc", order, strict=True)
        )
        words = f"At both ends of {place}, move the conductor on phase {first}, that on {second}, and that on {third}."
    else:
        first, second = (spelt(phase, names) for phase, new in zip("abc", order, strict=True) if phase != new)
        words = f"At both ends of {place}, swap the conductors on phases {first} and {second}."
    near, far = (tuple(nodes[k] for k in circuit) for nodes in (line.nodes, line.far_nodes))
    if move != "transposition" and near != PHASES:
        words += " Its phases {}, {} and {} are on nodes {}, {} and {} of {}.".format(*names, *near, line.from_bus)
    elif move != "transposition" and far != PHASES:
        words += f" The phases are named as at {line.from_bus}."
    is_inner = section is not None and 1 < section < len(line.sections)
    if section is not None and move != "transposition":
        ends = "each of them" if is_inner else "the end that is not at a bus"
        words += f" That takes a transposition structure at {ends}, unless the next section changes alike."
    addresses = (Address("lines", position),)
    own = None if is_plain else circuit
    return Change(line.reference, move, section, "abc", order, words, addresses, _circuit=own, _is_inner=is_inner)


def _numbered(circuit: Triple, between: str) -> str:
    return between.join(str(conductor + 1) for conductor in sorted(circuit))


def phase_change(
    name: str,
    head: Any,
    bus: str,
    phases: str,
    roll: str,
    addresses: Iterable[Address],
    buses: Iterable[str],
    ties: list[Series],
    names: PhaseNames,
) -> Change:
    """Of a load, or of the lateral `name` whose first element is `head`."""
    is_lateral, new = name != head.reference, phases.translate(str.maketrans("abc", roll))
    what = f"{head.kind.replace('_', ' ')} {head.name}"
    if is_lateral:
        what = f"the {'supply' if head.kind == 'transformer' else 'lateral'} that starts with {what}"
    was, to = ([spelt(phase, names) for phase in each] for each in (phases, new))
    if len(phases) == 1:
        words = f"At bus {bus}, move {what} from phase {was[0]} to phase {to[0]}."
    else:
        words = (
            f"At bus {bus}, take both leads of {what} off phases {was[0]} and {was[1]}. "
            f"Connect the one that was on {was[0]} to {to[0]}, and the one that was on {was[1]} to {to[1]}."
        )
    if ties:
        words += (
            f" That changes the phase on one side of {listed(tie.reference for tie in ties)}: check before closing."
        )
    folded = frozenset(map(str.casefold, buses))
    move: Move = "lateral" if is_lateral else "load"
    return Change(name, move, None, phases, new, words, tuple(addresses), folded, _tap=bus)


def structures_needed(net: Network, changes: Iterable[Change]) -> int:
    """One at each joint between two sections that change differently, and two in each stretch that is transposed."""
    orders: dict[tuple[Address, Triple | None], dict[int, str]] = {}
    count = 0
    for change in changes:
        if change.move == "transposition":
            count += 2 * (1 if change.section else len(net.record_at(change._addresses[0]).all_sections))
        elif change.section is not None:
            orders.setdefault((change._addresses[0], change._circuit), {})[change.section] = change.to_phases
    for (address, _), order_of in orders.items():
        count += sum(order_of.get(k) != order_of.get(k + 1) for k in range(1, len(net.record_at(address).sections)))
    return count


def changed_case(case: Case, changes: Iterable[Change]) -> Case:
    """The same as `applied`, without a new network."""
    for change in changes:
        indices = [case.model.first_index[ELEMENT_FIELDS[field].kind] + place for field, place in change._addresses]
        if change.move in ("load", "lateral"):
            case = case.reconnected(indices, case.model.bus_names.index(change._tap), _turns(change))
        else:
            conductors = change._circuit or plain_circuit(case.network.record_at(change._addresses[0]).nodes)
            assert conductors is not None
            section = None if change.section is None else change.section - 1
            case = case.changed((PhaseOrder(indices[0], change.to_phases, section, conductors), 1.0))
    return case


def _turns(change: Change) -> int:
    return ord(change.to_phases[0]) - ord(change.from_phases[0])


def applied(net: Network, changes: Iterable[Change]) -> Network:
    changed: dict[Address, Any] = {}
    for change in changes:
        for address in change._addresses:
            element = changed.get(address) or net.record_at(address)
            if change.move in ("load", "lateral"):
                element = _rolled(element, change._buses, _turns(change))
            elif change.move == "transposition":
                element = element.as_transposed(change.section)
            elif change._circuit:
                element = _repositioned(element, change._circuit, change)
            else:
                element = element.as_rephased(change.to_phases, change.section)
            changed[address] = element
    return net.with_records(changed) if changed else net


def _repositioned(line: Line, circuit: Triple, change: Change) -> Line:
    def moved(section: Construction) -> dict[str, Any]:
        before = section.positions or range(1, len(line.nodes) + 1)
        positions = list(before)
        for conductor, phase in zip(circuit, change.to_phases, strict=True):
            positions[circuit["abc".index(phase)]] = before[conductor]
        return {"positions": positions}

    return line.with_sections(change.section, moved)


def _rolled(record: Any, buses: frozenset[str], turns: int) -> Any:
    """An element or winding with its phases at these buses moved on by `turns`."""

    def moved(bus: str, nodes: Any) -> Any:
        if isinstance(nodes, tuple):
            return tuple(moved(bus, node) for node in nodes)
        return (nodes - 1 + turns) % 3 + 1 if nodes in PHASES and bus.casefold() in buses else nodes

    if hasattr(record, "windings"):
        return record.updated(windings=[_rolled(winding, buses, turns) for winding in record.windings])
    if not isinstance(record, Series):
        names = ("coils",) if getattr(record, "coils", None) else ("node", "nodes", "neutral_node")
        fields = {name: moved(record.bus, getattr(record, name)) for name in names if hasattr(record, name)}
        if monitored := getattr(record, "monitored", ()):
            fields["monitored"] = [each.updated(nodes=moved(each.bus, each.nodes)) for each in monitored]
        if getattr(record, "return_nodes", None):
            fields["return_nodes"] = moved(record.bus_names()[1], record.return_nodes)
        return record.updated(**fields)
    near, far = moved(record.from_bus, record.nodes), moved(record.to_bus, record.far_nodes)
    fields = {"nodes": near, "to_nodes": None if far == near and record.to_nodes is None else far}
    for name, bus in (("open_nodes", record.from_bus), ("open_from", record.from_bus), ("open_to", record.to_bus)):
        if getattr(record, name, ()):
            fields[name] = moved(bus, getattr(record, name))
    if isinstance(record, Line):
        letters = {ord("a") + k: ord("a") + moved(record.from_bus, k + 1) - 1 for k in range(3)}
        orders = [
            {"phase_order": each.phase_order and each.phase_order.translate(letters)} for each in record.all_sections
        ]
        sections = [each.updated(**order) for each, order in zip(record.sections, orders, strict=False)]
        fields |= {"sections": sections} if sections else orders[0]
    return record.updated(**fields)
