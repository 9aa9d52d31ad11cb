"""The workbook that a user fills in: a row for each line, those that could matter most first."""

from collections.abc import Mapping
from typing import Any

from pfcore.elements.line import UNKNOWN_PHASING, Line
from pfcore.errors import ConvergenceError, InputError, warn, without_warnings
from pfcore.files import AnyPath, as_path, write_bytes
from pfcore.io.schedule.case_lines import CaseLines
from pfcore.io.schedule.columns import (
    CONDUCTORS,
    DEFAULT_COLUMNS,
    DEFAULTS,
    FILLED_IN,
    FROM_THE_CASE,
    LINE_COLUMNS,
    LINES,
    TRANSPOSED,
)
from pfcore.io.workbook.book import Book
from pfcore.io.workbook.columns import Holds, columns_of
from pfcore.io.workbook.layout import POLE_COLUMNS, POLES
from pfcore.io.workbook.values import cell_of
from pfcore.io.workbook.writer import Cells, worksheet
from pfcore.lines.catalogue import CATALOGUE
from pfcore.lines.conductors import Conductor
from pfcore.lines.towers import TOWERS
from pfcore.network import Network
from pfcore.phase_names import ORDERS, spelt
from pfcore.powerflow import solve
from pfcore.tables.xlsx import Heading, Worksheet, workbook_bytes


def write_schedule(net: Network, path: AnyPath) -> None:
    """Save a workbook in which to give the network's lines their towers, lengths and phasing.

    `path` ends in .xlsx. Its rows are in the order of current times X1, so the lines that could matter most come first.
    A schedule that has been filled in is never replaced. `read(case, schedule=path)` applies it.

    It has a row for each line of the network `net`.

    Example: `pf.write_schedule(pf.read("case.raw"), "towers.xlsx")`.
    """
    if not isinstance(net, Network):
        raise InputError(f"the network comes first, then the path (the first argument is a {type(net).__name__})")
    file = as_path(path)
    if file.suffix.casefold() != ".xlsx":
        raise InputError("a schedule's name must end in .xlsx", str(file))
    if file.exists() and not _is_blank(file):
        raise InputError("this file exists, and is not a blank schedule. Choose another name", str(file))
    write_bytes(file, workbook_bytes(_sheets(net)))


def _is_blank(file: Any) -> bool:
    try:
        with without_warnings():
            book = Book(file, [LINES, DEFAULTS, POLES, CONDUCTORS])
            rows = [*book.rows(LINES, LINE_COLUMNS), *book.rows(DEFAULTS, DEFAULT_COLUMNS)]
            own = [*book.rows(POLES, POLE_COLUMNS), *book.rows(CONDUCTORS, columns_of(Conductor))]
    except InputError:
        return False
    is_filled = any(not FILLED_IN.isdisjoint(row.values) for row in rows)
    is_form = book.pages.keys() == {LINES, DEFAULTS, POLES, CONDUCTORS}
    return is_form and not (is_filled or own or book.problems or book.unread)


def _sheets(net: Network) -> dict[str, Worksheet]:
    case = CaseLines(net)
    if not case.lines:
        raise InputError("the network has no line of three phases, so there is nothing to schedule")
    current_a = _currents_a(net)
    by_drop = sorted(
        case.lines, key=lambda line: -current_a.get(line.reference, 1e-9) * abs(case.totals(line).z1_ohm.imag)
    )
    rows = [_row(case, line, current_a) for line in by_drop]
    levels = [{"kv": kv} for kv in sorted({row["kv"] for row in rows if "kv" in row}, reverse=True)]
    catalogue = _catalogue(net)
    last = len(catalogue.rows) + 1
    offered: dict[str, Any] = {"pole": f"catalogue!$A$2:$A${last}", "conductor": f"catalogue!$D$2:$D${last}"}
    offered["phase_order"] = [*(spelt(order, net.phase_names) for order in ORDERS), TRANSPOSED, UNKNOWN_PHASING]
    minor = {column.name for column in FROM_THE_CASE}
    sheets = {LINES: worksheet(LINE_COLUMNS, rows, offered), DEFAULTS: worksheet(DEFAULT_COLUMNS, levels, offered)}
    return {
        **{
            name: sheet._replace(headings=[each._replace(is_minor=each.text in minor) for each in sheet.headings])
            for name, sheet in sheets.items()
        },
        POLES: worksheet(POLE_COLUMNS, [], {}),
        CONDUCTORS: worksheet(columns_of(Conductor), [], {}),
        "catalogue": catalogue,
    }


def _currents_a(net: Network) -> dict[str, float]:
    try:
        with without_warnings():
            return dict(solve(net).currents.groupby("element")["current_a"].max())
    except (ConvergenceError, InputError) as error:
        warn(f"the case does not solve, so the lines are in the order of their X1 alone: {error}")
        return {}


def _row(case: CaseLines, line: Line, current_a: Mapping[str, float]) -> Cells:
    z1_ohm, _, b1_us = case.totals(line)
    coupled = f"coupled to {', '.join(case.coupled_to[line.name])}" if line.name in case.coupled_to else None
    facts = ["out of service" if not line.in_service else None, case.why_no_default(line), coupled]
    texts = {"line": line.name, "from_bus": line.from_bus, "to_bus": line.to_bus, "circuit": case.circuit(line)}
    texts |= {"from_label": case.label(line.from_bus), "to_label": case.label(line.to_bus)}
    texts["in_the_case"] = "; ".join(filter(None, facts))
    numbers = {"kv": case.kv(line), "current_a": current_a.get(line.reference), "file_length_km": case.length_km(line)}
    numbers |= {"file_r1_ohm": z1_ohm.real, "file_x1_ohm": z1_ohm.imag, "file_b1_us": b1_us}
    return {name: cell_of(text, Holds.TEXT) for name, text in texts.items() if text} | {
        name: float(f"{number:.4g}") for name, number in numbers.items() if number is not None
    }


def _catalogue(net: Network) -> Worksheet:
    """What the drop-down lists offer. It is not read."""
    poles = [
        (pole.name, " ".join(f"{k}: ({x:g}, {y:g})" for k, (x, y) in enumerate(pole.positions_m, 1)), pole.bundle_size)
        for pole in (*net.poles, *TOWERS.values())
    ]
    wires = [
        (w.name, round(w.r_ohm_per_km, 4), round(2 * w.radius_mm, 1)) for w in (*net.conductors, *CATALOGUE.values())
    ]
    count, blank = max(len(poles), len(wires)), [(None, None, None)]
    rows = zip(poles + blank * (count - len(poles)), wires + blank * (count - len(wires)), strict=True)
    names = ("pole", "positions: (x, y) in m", "bundle_size", "conductor", "r_ohm_per_km", "diameter_mm")
    return Worksheet([Heading(name) for name in names], [(*pole, *wire) for pole, wire in rows])
