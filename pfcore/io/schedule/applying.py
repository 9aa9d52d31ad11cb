"""Lays a schedule over a case, and says what that rests on."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from pfcore.elements.corridor import corridors
from pfcore.elements.line import Line
from pfcore.elements.line_library import LineLibrary
from pfcore.errors import InputError, counted, listed, warn
from pfcore.io.schedule.building import Plan, built, kept_values, plans_of, settle_lengths
from pfcore.io.schedule.case_lines import CaseLines, has_towers, totals_of
from pfcore.io.schedule.comparison import X1_REFUSED, X1_WARNED, x1_off, x1_words
from pfcore.io.schedule.reader import Schedule, read_schedule
from pfcore.lines.conductors import Conductor
from pfcore.network import Network
from pfcore.network.assumption import Assumption, withdrawn

_MAX_WARNINGS = 10


def apply_schedule(net: Network, path: Path) -> Network:
    case = CaseLines(net)
    schedule = read_schedule(path, case)
    book, plans = schedule.book, list(plans_of(schedule, case))
    records = _records_used(net, schedule, plans)
    library = net.model_copy(update=records).line_library()
    plans = settle_lengths(book, plans, case, library)
    lines, warnings = _lines_built(schedule, plans, case, library)
    book.finish()
    if not lines:
        warn(f"{path}: nothing is filled in for any line of the case, so the schedule changes nothing")
        return net
    every = tuple(lines.get(line.name, line) for line in net.lines)
    before, after = (_line_types_used(each) for each in (net.lines, every))
    line_types = [
        each for each in net.line_types if each.name.casefold() in after or each.name.casefold() not in before
    ]
    fields = records | {"lines": every, "line_types": line_types} | _provenance(net, schedule, plans, lines, case)
    try:
        scheduled = net.updated(**fields)
    except InputError as error:
        by_reference = {f"line.{plan.line.name}": plan for plan in plans}
        for problem in error.details:
            if (plan := by_reference.get(problem.element or "")) is None:
                book.problems.append(str(problem))
            else:
                section = problem.places[-1].position if len(problem.places) > 1 else 0
                book.refuse(plan.rows[section or 0], str(problem), problem.field or "")
        book.finish()
    lost, replaced = _mutuals(case, scheduled, lines)
    for warning in (*warnings[:_MAX_WARNINGS], *lost):
        warn(f"{path}: {warning}")
    if len(warnings) > _MAX_WARNINGS:
        warn(f"{path}: X1 is off on {counted(len(warnings) - _MAX_WARNINGS, 'more line')}: see `pfcore schedule`")
    return scheduled.model_copy(update={"notes": (*scheduled.notes, *replaced)})


def _records_used(net: Network, schedule: Schedule, plans: Sequence[Plan]) -> dict[str, Any]:
    """The network's poles and conductors, with those that the schedule's lines name."""
    sections = [section for plan in plans for section in plan.sections if "pole" in section]
    poles = {each["pole"].casefold(): schedule.records["pole", each["pole"].casefold()] for each in sections}
    wires = [each["conductor"] for each in sections]
    for pole in poles.values():
        wires += [wire.conductor for wire in pole.earth_wires]
        for name in (wire.conductor for wire in pole.earth_wires):
            if ("conductor", name.casefold()) not in schedule.records:
                schedule.book.problems.append(f'pole "{pole.name}": its earth wire "{name}" is no known conductor')
    found = {name.casefold(): schedule.records.get(("conductor", name.casefold())) for name in wires}
    if None in found.values():
        schedule.book.finish()
    conductors = {name: each for name, each in found.items() if isinstance(each, Conductor)}
    return {
        "poles": tuple(({each.name.casefold(): each for each in net.poles} | poles).values()),
        "conductors": tuple(({each.name.casefold(): each for each in net.conductors} | conductors).values()),
    }


def _lines_built(
    schedule: Schedule, plans: Sequence[Plan], case: CaseLines, library: LineLibrary
) -> tuple[dict[str, Line], list[str]]:
    lines, warnings = {}, []
    for plan in plans:
        row, name = plan.rows[0], plan.line.name
        try:
            line = lines[name] = built(plan.line, plan.sections, kept_values(plan, case))
            of_towers = totals_of(line, library, of_towers=True)
        except InputError as error:
            for problem in error.details:
                schedule.book.refuse(row, f'line "{name}": {problem.cause}', problem.field or "pole")
            continue
        in_file = case.totals(plan.line)
        if not has_towers(line) or (has_towers(plan.line) and not plan.line.has_totals):
            continue
        words = f'line "{name}": {x1_words(in_file, of_towers, line.whole_length_km)}'
        if abs(x1_off(in_file, of_towers)) > X1_REFUSED and plan.impedance is None:
            schedule.book.refuse(row, f'{words} To accept it, write file or geometry under "impedance"', "length_km")
        elif abs(x1_off(in_file, of_towers)) > X1_WARNED:
            warnings.append(f"{row.place()}: {words}")
    return lines, warnings


def _line_types_used(lines: Sequence[Line]) -> set[str]:
    return {section.line_type.casefold() for line in lines for section in line.all_sections if section.line_type}


def _provenance(
    net: Network, schedule: Schedule, plans: Sequence[Plan], lines: Mapping[str, Line], case: CaseLines
) -> dict[str, Any]:
    """The assumptions that the schedule ends and those that it brings, its note, and the user's names for phases."""
    towered = [plan for plan in plans if has_towers(lines[plan.line.name])]
    for topic in ("line_transposed", "line_length", "line_z0", "line_c0"):
        ended = plans if topic == "line_transposed" else towered
        net = net.model_copy(update=withdrawn(net, topic, (plan.line.reference for plan in ended)))
    added = list(_assumptions(schedule, towered))
    x1_ohm = {line.name: abs(case.totals(line).z1_ohm.imag) for line in case.lines if line.in_service}
    on_towers = [line.name for line in case.lines if line.in_service and has_towers(lines.get(line.name, line))]
    share_pct = 100 * sum(x1_ohm[name] for name in on_towers) / (sum(x1_ohm.values()) or 1)
    note = (
        f"With the schedule {schedule.book.path.name}, {len(on_towers):,} of {counted(len(x1_ohm), 'line')} have "
        f"towers: {share_pct:.3g} % of the lines' reactance."
    )
    names = Counter(schedule.phase_names).most_common(1)[0][0] if schedule.phase_names else net.phase_names
    notes = (*net.notes, note, *map(str, added))
    return {"assumptions": (*net.assumptions, *added), "notes": notes, "phase_names": names}


def _assumptions(schedule: Schedule, plans: Sequence[Plan]) -> Iterator[Assumption]:
    def is_typical(plan: Plan) -> bool:
        return not plan.has_default_tower and any(each["pole"] in schedule.from_catalogue for each in plan.sections)

    for topic, text, applies in (
        ("line_default_tower", "the default tower of the line's voltage level", lambda plan: plan.has_default_tower),
        ("line_typical_tower", "a typical tower from the catalogue", is_typical),
        ("line_implied_length", "the length that the line's X1 implies", lambda plan: plan.has_implied_length),
    ):
        if references := tuple(plan.line.reference for plan in plans if applies(plan)):
            yield Assumption(topic=topic, text=text, count=len(references), elements=references, moves_vuf=True)


def _mutuals(case: CaseLines, scheduled: Network, lines: Mapping[str, Line]) -> tuple[list[str], list[str]]:
    """Warnings of the case's zero-sequence couplings that are lost, and notes of those that towers replace."""
    before, after = _mutual_ohms(case.net), _mutual_ohms(scheduled)
    changed = [pair for pair in before if not lines.keys().isdisjoint(pair)]
    lost = [" with ".join(sorted(pair)) for pair in changed if pair not in after]
    notes = [
        f"The towers give {' and '.join(sorted(pair))} a zero-sequence mutual impedance of {after[pair]:.3g} ohm, in "
        f"place of the case's {before[pair]:.3g} ohm."
        for pair in changed
        if pair in after and abs(after[pair] - before[pair]) > 1e-9 * abs(before[pair])
    ]
    warning = f'the case couples {listed(lost)}, and the schedule does not. Give them a "corridor" and "positions"'
    return [warning] if lost else [], notes


def _mutual_ohms(net: Network) -> dict[frozenset[str], complex]:
    library, found = net.line_library(), dict[frozenset[str], complex]()
    for circuits in corridors(enumerate(net.lines)):
        if any(len(circuit.line.nodes) != 3 for circuit in circuits):
            continue
        z_ohm = library.constants([c[:2] for c in circuits]).z_ohm_per_km * (circuits[0].section.length_km or 0.0)
        for i, one in enumerate(circuits):
            for j, other in enumerate(circuits[:i]):
                pair = frozenset([one.line.name, other.line.name])
                found[pair] = found.get(pair, 0j) + complex(z_ohm[3 * i : 3 * i + 3, 3 * j : 3 * j + 3].sum() / 3)
    return found
