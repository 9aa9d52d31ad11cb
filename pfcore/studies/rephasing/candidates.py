"""Which elements the search may change."""

import re
from collections.abc import Iterable

import numpy as np

from pfcore.elements.kinds import ELEMENT_FIELDS
from pfcore.errors import InputError, did_you_mean
from pfcore.network.names import Directory
from pfcore.solver.parameters import TRANSPOSED
from pfcore.studies.attribution.circuits import circuits_of
from pfcore.studies.attribution.trunk import Trunk
from pfcore.studies.rephasing.changes import ROLLS, SWAPS, Move
from pfcore.studies.rephasing.evaluator import PlanEvaluator
from pfcore.studies.rephasing.line_options import LineOptions
from pfcore.studies.rephasing.load_options import LoadOptions

_SECTION = re.compile(r"(.+), section (\d{1,9})", re.IGNORECASE)
_ORDERS = {"roll": ROLLS, "swap": SWAPS, "transposition": (TRANSPOSED,)}


def options_of(
    trials: PlanEvaluator, candidates: Iterable[str] | None, moves: Iterable[str], *, sections: bool
) -> tuple[LineOptions, LoadOptions]:
    """A section is named as in an attribution. So is a lateral, or else by its first element."""
    net, moves = trials.case.network, set(moves)
    trunk = Trunk(trials.fullest_state())
    model, directory = trunk.model, Directory(net)
    ever_on = trials.case.ever_on
    heads = {lateral.name.casefold(): lateral.element_indices[0] for lateral in trunk.laterals if lateral.name}
    named, problems = dict[int, str](), list[str]()
    whole, parts = set[int](), set[tuple[int, int]]()
    for name in candidates or ():
        if str(name).casefold() in heads:
            named[heads[name.casefold()]] = name
            continue
        section = _SECTION.fullmatch(str(name))
        try:
            field, position = directory.find(section[1], "line") if section else directory.find(name)
        except InputError as error:
            is_lateral = str(name).casefold().startswith("lateral.")
            problems += [f'there is no "{name}".{did_you_mean(name, heads)}'] if is_lateral else error.problems
            continue
        element_index = model.first_index[ELEMENT_FIELDS[field].kind] + position if field in ELEMENT_FIELDS else -1
        named[element_index] = name
        if not section:
            whole.add(element_index)
        elif sections and 1 <= int(section[2]) <= len(net.lines[position].all_sections):
            parts.add((element_index, int(section[2])))
        else:
            problems.append(
                f'there is no "{name}"' if sections else f'"{name}" can be a candidate only with "sections"'
            )
    used = set()

    def is_wanted(move: Move, element_index: int) -> bool:
        if move in moves and (candidates is None or element_index in named):
            used.add(element_index)
        return element_index in used

    orders = [order for move, own in _ORDERS.items() if move in moves for order in own]
    lines, any_move = np.zeros(len(model.elements), bool), next((move for move in _ORDERS if move in moves), "roll")
    for element_index, line in enumerate(net.lines, model.first_index["line"]):
        lines[element_index] = (
            ever_on[element_index] and bool(circuits_of(line, trunk.state)) and is_wanted(any_move, element_index)  # type: ignore[arg-type]
        )
    loads = LoadOptions(net, trunk, ever_on, is_wanted)
    problems += [
        f'"{name}" cannot be changed by the moves allowed. A candidate is in service, and is a three-phase line, '
        "or a load, generator or lateral of one or two phases at a three-phase bus"
        for element_index, name in named.items()
        if element_index not in used
    ]
    if problems:
        raise InputError(problems)
    in_part = {element_index for element_index, _ in parts} - whole
    fixed = {
        (element_index, k + 1) for element_index in in_part for k in range(len(model.elements[element_index].sections))
    } - parts
    return LineOptions(trunk.state, lines, orders, fixed, net.phase_names, sections=sections), loads
