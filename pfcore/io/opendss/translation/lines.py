"""Lines, and a line type for each set of constants."""

import math
from typing import Any

import numpy as np

from pfcore.elements.line import Line as NativeLine
from pfcore.errors import InputError
from pfcore.io.opendss.classes.lines import Line
from pfcore.io.opendss.lexer import ScriptError
from pfcore.io.opendss.line_constants import as_matrix
from pfcore.io.opendss.translation.parts import Nodes, Parts, checked_name, pattern_of, tidy
from pfcore.io.opendss.values import Matrix
from pfcore.lines.line_types import LineType
from pfcore.record import unchecked_copy

_MAX_KM = 1e6


def add_line(line: Line, parts: Parts) -> None:
    (from_bus, nodes), (to_bus, to_nodes) = parts.terminals[line]
    if from_bus == to_bus and nodes == to_nodes:
        parts.warning("both ends of this line are on the same nodes, so it is left out, with its capacitance", line)
        return
    if section := line.geometry or line.spacing:
        unit_m = line.units or 1.0
        per_km = 1000.0
    else:
        # A length without a unit is shown as kilometres, which changes no result.
        unit_m = line.units or (line.linecode and line.code_units) or 1000.0
        per_km = 1000 / (unit_m * line.length_per_unit)
    circuit = parts.circuit
    earth = None if section or line.basefreq == circuit.frequency_hz else (line.basefreq, line.rg, line.xg, line.rho)
    is_long = circuit.long_lines and line.by_sequence
    style = id(line.constants), per_km, earth, line.c_frequency_hz, line.rated and line.normamps
    key = style, nodes, to_nodes, line.opened, line.enabled, is_long
    if (pattern := parts.patterns.get(key)) is None:
        pattern = parts.patterns[key] = pattern_of(
            NativeLine,
            name="pattern",
            from_bus="from",
            to_bus="to",
            nodes=nodes,
            to_nodes=None if to_nodes == nodes and len(set(nodes)) == len(nodes) else to_nodes,
            length_km=1.0,
            line_type=_line_type(line, per_km, parts),
            open_from=_open_nodes(line, 0, nodes),
            open_to=_open_nodes(line, 1, to_nodes),
            distributed=is_long,
            in_service=line.enabled,
        )
    length_km = line.length * (unit_m / 1000)
    if length_km <= 0:
        raise ScriptError(f"length: must be above zero (it is {line.length:g})")
    if length_km > _MAX_KM:
        raise ScriptError(f"a length of {length_km:g} km is beyond any real line")
    if line.original and _is_misread_copy(line, line.original):
        parts.warning('"like" copies neither the units nor the new sequence values nor the geometry of a line', line)
    fields = {"name": line.name, "from_bus": from_bus, "to_bus": to_bus, "length_km": length_km}
    parts.keep(line, unchecked_copy(pattern, fields))


def _is_misread_copy(line: Line, original: Line) -> bool:
    if line.linecode or line.from_cross_section:
        return False
    if line.constants == original.constants:
        return original.from_cross_section or original.length_per_unit != line.length_per_unit
    return line.constants is line.copied_constants


def _open_nodes(line: Line, end: int, nodes: Nodes) -> Nodes:
    if not line.opened:
        return ()
    opened = [(end, k) in line.opened for k in range(len(nodes))]
    chosen = {node for node, is_open in zip(nodes, opened, strict=True) if is_open}
    if any(node in chosen and not is_open for node, is_open in zip(nodes, opened, strict=True)):
        raise ScriptError("opening only one of several conductors on the same node is not supported")
    return tuple(sorted(chosen))


def _line_type(line: Line, per_km: float, parts: Parts) -> str:
    r, x, c = line.constants
    if not line.from_cross_section:
        if (ratio := line.c_frequency_hz / line.basefreq) != 1:
            c = as_matrix(np.array(c) * ratio)
        if (ratio := line.frequency_ratio) != 1:
            earth_x = line.xg / math.log(658.5 * math.sqrt(line.rho / line.earth_frequency_hz))
            r = as_matrix(np.array(r) + line.rg * (ratio - 1))
            x = as_matrix(ratio * (np.array(x) - earth_x * math.log(ratio) / 2))
    origin = line.linecode or line.geometry or line.spacing
    fields: dict[str, Any] = {
        "r_ohm_per_km": _scaled(r, per_km),
        "x_ohm_per_km": _scaled(x, per_km),
        "c_nf_per_km": _scaled(c, per_km) if any(map(any, c)) else None,
        "rating_a": line.normamps if line.rated and line.normamps > 0 else None,
    }
    key = origin, *fields.values()
    if key not in parts.patterns:
        name = parts.unique(
            LineType, checked_name(origin.name) if origin else "switch" if line.is_switch else line.name
        )
        try:
            line_type = LineType(name=name, **fields)
        except InputError:
            line_type = LineType(name=name, **fields, allow_non_passive=True)
            parts.warning("the resistance or capacitance matrix is not passive, so the line could deliver power", line)
        parts.records[LineType].append(line_type)
        parts.patterns[key] = name
    return parts.patterns[key]


def _scaled(matrix: Matrix, factor: float) -> Matrix:
    size = range(len(matrix))
    return tuple([tuple([tidy((matrix[i][j] + matrix[j][i]) * (factor / 2)) for j in size]) for i in size])
