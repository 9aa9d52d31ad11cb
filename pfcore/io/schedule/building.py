"""Makes each line of a schedule from its rows: its sections, their lengths, and the case's values that it keeps."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from pfcore.elements.line import CONSTRUCTION_FIELDS, TOTAL_FIELDS, UNKNOWN_PHASING, Line, Section
from pfcore.elements.line_library import LineLibrary
from pfcore.errors import InputError
from pfcore.io.schedule.case_lines import CaseLines, has_towers, totals_of
from pfcore.io.schedule.columns import TRANSPOSED
from pfcore.io.schedule.reader import Entry, Schedule
from pfcore.io.workbook.book import Book, Row

_SHARES_WITHIN_PCT = 0.5
_CORRIDOR_LENGTHS_WITHIN = 0.1
_SECTION_COLUMNS = ("pole", "conductor", "corridor", "positions", "opposite")


@dataclass
class Plan:
    """A line before its lengths are settled. Each section has a row, which may be a default's."""

    line: Line
    rows: list[Row]
    sections: list[dict[str, Any]]
    impedance: str | None
    """As written: "file", "geometry" or nothing."""
    has_default_tower: bool
    has_implied_length: bool = False

    @property
    def keeps_case_values(self) -> bool:
        if self.impedance is None:
            return not has_towers(self.line) or self.line.has_totals
        return self.impedance == "file"


def plans_of(schedule: Schedule, case: CaseLines) -> Iterator[Plan]:
    for line in case.lines:
        entry, default = schedule.entries.get(line.name), None
        if schedule.defaults and case.why_no_default(line) is None:
            default = schedule.default_for(case.kv(line))
        rows = entry.rows if entry else [default] if default else []
        if rows and all(row.is_sound for row in (*rows, default) if row):
            plan = _plan(schedule.book, entry or Entry(line, rows), default)
            yield from [plan] if all(row.is_sound for row in rows) else []


def _plan(book: Book, entry: Entry, default: Row | None) -> Plan:
    """A cell that is empty takes what the case has, if that is on towers already, or else the default's."""
    line, rows = entry.line, entry.rows
    fallback = {} if default is None else default.values
    if len(rows) == 1 and "pole" not in rows[0].values and (has_towers(line) or "pole" not in fallback):
        rows = rows * len(line.all_sections)
    keeps_own = len(rows) == len(line.all_sections)
    sections = []
    for position, row in enumerate(rows):
        own = line.all_sections[position] if keeps_own else None
        order = row.values.get("phase_order", fallback.get("phase_order"))
        is_same_tower = own is not None and row.values.get("pole", fallback.get("pole")) in (None, own.pole)
        if own is not None and is_same_tower and (own.pole or order == TRANSPOSED):
            section = {name: value for name, value in own.given_fields().items() if name in CONSTRUCTION_FIELDS}
            section.pop("length_km", None)
        else:
            section = {name: fallback[name] for name in ("pole", "conductor") if name in fallback}
            section["phase_order"] = UNKNOWN_PHASING
        section |= {name: row.values[name] for name in _SECTION_COLUMNS if name in row.values}
        if entry.is_reversed and "opposite" in row.values:
            section["opposite"] = not section["opposite"]
        if order is not None:
            section |= {"phase_order": None if order == TRANSPOSED else order, "transposed": order == TRANSPOSED}
        if "line_type" not in section and (lacking := [n for n in ("pole", "conductor") if n not in section]):
            book.refuse(row, f'line "{line.name}" needs a "{lacking[0]}", here or as a default', lacking[0])
        sections.append(section)
    written = list(dict.fromkeys(row.values["impedance"] for row in rows if "impedance" in row.values))
    if len(written) > 1:
        book.refuse(rows[-1], '"impedance" is for the whole line, and its rows differ', "impedance")
    is_default = "pole" in fallback and any(row is default or "pole" not in row.values for row in rows)
    return Plan(line, rows, sections, written[0] if written else fallback.get("impedance"), is_default)


def settle_lengths(book: Book, plans: Sequence[Plan], case: CaseLines, library: LineLibrary) -> list[Plan]:
    """The plans whose lengths could be found. Circuits on the same towers must be exactly as long as each other."""
    settled = []
    for plan in plans:
        try:
            _default_positions(plan, library)
            for section, length_km in zip(plan.sections, _lengths_km(plan, case, library), strict=True):
                section["length_km"] = length_km
            settled.append(plan)
        except InputError as error:
            for problem in error.details:
                book.refuse(plan.rows[0], f'line "{plan.line.name}": {problem.cause}', problem.field or "length_km")
    shared = defaultdict(list)
    for plan in settled:
        for row, section in zip(plan.rows, plan.sections, strict=True):
            if "corridor" in section and "pole" in section:
                shared[section["corridor"].casefold()].append(("length_km" in row.values, section))
    for circuits in shared.values():
        stated = [section["length_km"] for is_stated, section in circuits if is_stated]
        common_km = stated[0] if stated else sum(section["length_km"] for _, section in circuits) / len(circuits)
        for is_stated, section in circuits:
            if not is_stated and math.isclose(section["length_km"], common_km, rel_tol=_CORRIDOR_LENGTHS_WITHIN):
                section["length_km"] = common_km
    return settled


def _default_positions(plan: Plan, library: LineLibrary) -> None:
    """A circuit that is alone on a double-circuit tower takes its first side."""
    for section in plan.sections:
        if "pole" in section and "positions" not in section and "corridor" not in section:
            section |= {"positions": [1, 2, 3]} if len(library.pole(section["pole"]).positions_m) > 3 else {}


def _lengths_km(plan: Plan, case: CaseLines, library: LineLibrary) -> list[float]:
    line, file_km = plan.line, case.length_km(plan.line)
    lengths: list[Any] = [row.values.get("length_km") for row in plan.rows]
    shares: list[Any] = [row.values.get("share_pct") for row in plan.rows]
    if any(value is not None and value <= 0 for value in (*lengths, *shares)):
        raise InputError("a length or a share must be above zero")
    has_lengths, has_shares = (any(value is not None for value in each) for each in (lengths, shares))
    if has_lengths and has_shares:
        raise InputError('give its sections by "length_km" or by "share_pct", not both')
    own_km = [section.length_km or 0.0 for section in line.all_sections]
    if plan.rows[0] is plan.rows[-1]:
        if shares[0] not in (None, 100):
            raise InputError('the "share_pct" of its sections must add up to 100')
        total_km = sum(own_km)
        fractions = [km / total_km for km in own_km] if len(plan.rows) > 1 and total_km else [1.0]
        if lengths[0] is not None or "line_type" in plan.sections[0]:
            whole_km = line.whole_length_km if lengths[0] is None else lengths[0]
            return [fraction * whole_km for fraction in fractions]
    elif has_lengths:
        return _with_the_rest(lengths, file_km, "length_km")
    elif has_shares:
        shares = _with_the_rest(shares, 100.0, "share_pct")
        if abs(sum(shares) - 100) > _SHARES_WITHIN_PCT:
            raise InputError(f'the "share_pct" of its sections must add up to 100, not {sum(shares):g}')
        fractions = [share / sum(shares) for share in shares]
    elif has_towers(line) and len(own_km) == len(plan.rows):
        return own_km
    else:
        raise InputError('give each section a "length_km" or a "share_pct"')
    if file_km is None:
        plan.has_implied_length = True
        per_km = [each | {"length_km": fraction} for each, fraction in zip(plan.sections, fractions, strict=True)]
        file_km = case.totals(line).z1_ohm.imag / totals_of(built(line, per_km, {}), library).z1_ohm.imag
        if file_km <= 0:
            raise InputError('its X1 in the case is not positive, so it implies no length. Give "length_km"')
    return [fraction * file_km for fraction in fractions]


def _with_the_rest(values: list[Any], whole: float | None, column: str) -> list[float]:
    """One section may be left to take what the others do not."""
    rest = (whole or 0.0) - sum(value or 0.0 for value in values)
    if values.count(None) > 1 or (None in values and rest <= 0):
        raise InputError(f'give each section a "{column}"')
    return [rest if value is None else value for value in values]


def kept_values(plan: Plan, case: CaseLines) -> dict[str, Any]:
    """The fields by which the line keeps the case's sequence values."""
    if "line_type" in plan.sections[0] and plan.sections[0]["length_km"] == plan.line.all_sections[0].length_km:
        return {name: getattr(plan.line, name) for name in TOTAL_FIELDS}
    if not plan.keeps_case_values:
        return {}
    z1_ohm, z0_ohm, b1_us = case.totals(plan.line)
    return {"z1_ohm": z1_ohm, "z0_ohm": z0_ohm if case.has_z0(plan.line) else None, "b1_us": max(b1_us, 0.0)}


def built(line: Line, sections: Sequence[dict[str, Any]], kept: dict[str, Any]) -> Line:
    replaced = {*CONSTRUCTION_FIELDS, *TOTAL_FIELDS, "sections"}
    fields = {name: value for name, value in line.given_fields().items() if name not in replaced}
    construction = sections[0] if len(sections) == 1 else {"sections": [Section(**each) for each in sections]}
    return Line(**fields, **construction, **kept)
