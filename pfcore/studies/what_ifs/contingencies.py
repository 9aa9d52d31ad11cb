"""Which elements an outage takes out, and what it is called."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from pfcore.elements.base import Series
from pfcore.elements.kinds import ELEMENT_FIELDS
from pfcore.elements.transformer import Transformer
from pfcore.errors import InputError, did_you_mean
from pfcore.graphs import components
from pfcore.model.primitives import Role
from pfcore.network import Network
from pfcore.network.names import BusNumbers, as_names
from pfcore.studies.case import Case, Result, state_at, vuf_table
from pfcore.worst import worst_cell

Contingencies = dict[str, tuple[int, ...]]
"""For each outage's name, the indices of the elements that it takes out together."""

_TOWER = "corridor."
_LOOPS_PER_BUS_IF_RADIAL = 0.02


def contingencies(case: Case, names: Iterable[str] | None = None, *, towers: bool = False) -> Contingencies:
    """The outages with these names, or that of each line and transformer that is ever in service.

    A name is that of any element, or several joined by "+", or "corridor.NAME" for all the circuits on those towers.
    `towers=True` adds every such corridor. A line is called by its bare name, and any other element as "kind.name".
    """
    shared = _corridors(case)
    found: Contingencies
    if names is None:
        first, net = case.model.first_index, case.network
        every = [first["line"] + k for k in range(len(net.lines))]
        every += [first["transformer"] + k for k in range(len(net.transformers))]
        ever_on = case.ever_on
        found = {label(case, (element,)): (element,) for element in every if ever_on[element]}
    else:
        found, problems = {}, list[str]()
        for name in as_names(names, "outages"):
            try:
                called, elements = _named(case, name, shared)
            except InputError as error:
                problems += error.problems
            else:
                found[called] = elements
        if problems:
            raise InputError(problems)
    if towers:
        # Two corridors can carry the same circuits.
        found |= {name: lines for lines, name in {lines: name for name, lines in reversed(shared.items())}.items()}
    return found


def is_radial(net: Network) -> bool:
    """Whether it has next to no loops, so that nearly every outage only cuts something off."""
    number = BusNumbers(net)
    fields = (field for field, kind in ELEMENT_FIELDS.items() if issubclass(kind, Series | Transformer))
    spans = set()
    for element in (each for field in fields for each in getattr(net, field) if each.in_service):
        nodes = element.nodes if isinstance(element, Series) else element.windings[0].nodes
        # The one-phase units of a bank are no loop, but two circuits are.
        circuit = element.reference if nodes is None or len(nodes) >= 3 else ""
        spans.add((*sorted(number[bus] for bus in (*element.bus_names(),)[:2]), circuit))
    count, (first, second) = len(number.names), np.array([span[:2] for span in spans], np.int64).reshape(-1, 2).T
    loops = len(spans) - count + len(np.unique(components(count, first, second)))
    return loops <= _LOOPS_PER_BUS_IF_RADIAL * count


def most_loaded(result: Result, named: Contingencies, count: int) -> Contingencies:
    """The outages of the elements that carry the most power at the step with the worst VUF."""
    vuf_pct = vuf_table(result).to_numpy()
    state = state_at(result, worst_cell(vuf_pct)[0] if np.isfinite(vuf_pct).any() else 0)
    system, gains = state.system, np.split(state.equations.linear.blocks.ratio, state.system.first_port[1:])
    carried_va = np.zeros(len(system.model.in_service))
    for blocks, gain in zip(system.blocks, gains, strict=False):
        if blocks.role in (Role.SERIES, Role.COILS):
            across_v = gain.reshape(blocks.from_node.shape) * (state.x[blocks.from_node] - state.x[blocks.to_node])
            through_va = np.abs((blocks.matrix @ across_v[..., None])[..., 0] * state.x[blocks.from_node])
            np.maximum.at(carried_va, blocks.element_index, through_va)
    kept = set(sorted(named, key=lambda name: -carried_va[list(named[name])].sum())[:count])
    return {name: elements for name, elements in named.items() if name in kept}


def label(case: Case, element_indices: tuple[int, ...]) -> str:
    elements = (case.model.elements[index] for index in element_indices)
    return "+".join(element.name if element.kind == "line" else element.reference for element in elements)


def _named(case: Case, name: str, shared: Contingencies) -> tuple[str, tuple[int, ...]]:
    try:
        elements = (_element(case, name),)
    except InputError:
        if name.casefold().startswith(_TOWER):
            for called, lines in shared.items():
                if called.casefold() == name.casefold():
                    return called, lines
            raise InputError(
                f'there is no "{name}" with two circuits in service.{did_you_mean(name, shared)}'
            ) from None
        if "+" not in name:
            raise
        parts = tuple(dict.fromkeys(_element(case, part.strip()) for part in name.split("+")))
        return label(case, parts), parts
    return label(case, elements), elements


def _element(case: Case, name: str) -> int:
    """A bare name that several kinds share is that of the line, or else of the transformer."""
    for kind in ("line", "transformer"):
        try:
            return case.element(name, kind)
        except InputError:
            continue
    return case.element(name)


def _corridors(case: Case) -> Contingencies:
    lines: dict[str, set[int]] = defaultdict(set)
    spelling: dict[str, str] = {}
    ever_on = case.ever_on
    for element_index, line in enumerate(case.network.lines, case.model.first_index["line"]):
        for section in line.all_sections:
            if section.corridor is not None and ever_on[element_index]:
                lines[section.corridor.casefold()].add(element_index)
                spelling.setdefault(section.corridor.casefold(), section.corridor)
    return {_TOWER + spelling[key]: tuple(sorted(own)) for key, own in lines.items() if len(own) > 1}
