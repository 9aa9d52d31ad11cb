"""Reads a MATPOWER case, from its .m file or a .mat file. A .m file is read as data, and never run."""

import ast
import functools
import math
import operator
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pfcore.errors import InputError
from pfcore.files import decoded, read_bytes
from pfcore.io.case import assumptions
from pfcore.io.case.mapping import to_network
from pfcore.io.case.per_unit import add_branch, rating_or_none
from pfcore.io.case.tables import MAX_CASE_BYTES, BranchRow, BusRow, Case, LoadRow, MachineRow, ShuntRow
from pfcore.io.options import ReadOptions
from pfcore.network import Network

_FEW_ROWS = 50
_PQ, _PV, _REFERENCE, _ISOLATED = 1, 2, 3, 4
# The columns that a power flow needs.
_COLUMNS = {"bus": 10, "gen": 8, "branch": 11, "dcline": 17}
# These would change the power flow.
_UNSUPPORTED = {"busdc": "DC buses", "dcbus": "DC buses", "bus3p": "three-phase buses", "buslink": "three-phase buses"}

_QUOTED = r"""'(?:[^'\n]|'')*'|"[^"\n]*\""""
_COMMENT = re.compile(rf"({_QUOTED})|[%#].*")
_BLOCK_COMMENT = re.compile(r"^[ \t]*%\{[ \t]*$.*?(?:^[ \t]*%\}[ \t]*$|\Z)", re.MULTILINE | re.DOTALL)
_FILLER = re.compile(r"(?:[\s;,]+|function\b[^\n]*|(?:return|end|endfunction)\b)*")
_ASSIGNMENT = re.compile(r"(?:[A-Za-z]\w*\.)?([A-Za-z][\w.]*)[ \t]*=[ \t]*")
_VALUE = re.compile(rf"\[[^\[\]]*\]|\{{(?:{_QUOTED}|[^'\"{{}}])*+\}}|{_QUOTED}|[^;\n]*")
# Code behind a flag, as in "if fixed ... end", with no branch or block inside it.
_SWITCHED_BLOCK = re.compile(
    r"if[ \t]+(\w+)[ \t]*\n(?:(?![ \t]*end\b)(?!.*\b(?:if|else|elseif|for|while|switch|try|end)\b).*\n)*+[ \t]*end\b"
)
_STATEMENT_END = re.compile(r"[ \t]*(?:[;,\n]|\Z)")
_OPERATORS = {ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul, ast.Div: operator.truediv}

Rows = list[tuple[str, Sequence[float]]]


class _Data(NamedTuple):
    base_mva: float
    matrices: dict[str, Rows]
    bus_names: list[str]


def read_m(path: Path, options: ReadOptions) -> Network:
    case = Case(str(path), path.stem)
    return _network(case, _parsed(decoded(read_bytes(path, max_bytes=MAX_CASE_BYTES), str(path)), case), options)


def read_mat(path: Path, options: ReadOptions) -> Network:
    case = Case(str(path), path.stem)
    return _network(case, _loaded(read_bytes(path, max_bytes=MAX_CASE_BYTES), case), options)


def _parsed(text: str, case: Case) -> _Data:
    text = _BLOCK_COMMENT.sub(lambda block: "\n" * block[0].count("\n"), text) if "%{" in text else text
    text = "\n".join(_COMMENT.sub(r"\1", line) if "%" in line or "#" in line else line for line in text.split("\n"))
    base_mva, matrices, names = math.nan, {}, []
    for line, name, value in _assignments(text, case):
        if name == "baseMVA":
            with case.at(f"line {line}"):
                base_mva = _number(value.strip("[] \t"))
        elif name in _COLUMNS:
            if not value.startswith("["):
                raise _is_code(line, f"{name} = {value}", case)
            matrices[name] = _rows(value[1:-1], line, case)
        elif name == "bus_name":
            names = [quoted[1:-1].replace("''", "'") for quoted in re.findall(_QUOTED, value)]
        elif name in _UNSUPPORTED and value.strip("[] \t\n"):
            case.refuse(f"line {line}", f'"{name}": {_UNSUPPORTED[name]} cannot be imported')
    return _Data(base_mva, matrices, names)


def _assignments(text: str, case: Case) -> Iterator[tuple[int, str, str]]:
    """The line, name and value of each statement. Code is refused, unless it is switched off."""
    position, counted, line, switched_off = 0, 0, 1, set[str]()
    while (position := _FILLER.match(text, position).end()) < len(text):  # type: ignore[union-attr]
        line, counted = line + text.count("\n", counted, position), position
        if (block := _SWITCHED_BLOCK.match(text, position)) and block[1] in switched_off:
            position = block.end()
            continue
        name = _ASSIGNMENT.match(text, position)
        value = name and _VALUE.match(text, name.end())
        if value and value[0][:1] in ("[", "{") and value[0][-1] not in "]}":
            raise InputError(f"line {line}: its bracket is never closed. Is the file cut short?", case.origin)
        if not (name and value and _STATEMENT_END.match(text, value.end()) and _is_literal(value[0])):
            raise _is_code(line, text[position : position + 80], case)
        (switched_off.add if value[0].strip() == "0" else switched_off.discard)(name[1])
        yield line, name[1], value[0]
        position = value.end()


def _is_literal(value: str) -> bool:
    return value[:1] in ("[", "{", "'", '"') or not re.search(r"[A-Za-z_]{2}|\b[A-Za-z]", value.replace("sqrt", ""))


def _is_code(line: int, statement: str, case: Case) -> InputError:
    shown = statement.partition("\n")[0][:60]
    return InputError(
        f"line {line}: {shown!r} is code, not data, and pfcore never runs a case file. In MATPOWER, "
        "savecase('plain.m', loadcase(...)) writes the result as data",
        case.origin,
    )


def _rows(body: str, first_line: int, case: Case) -> Rows:
    if (table := _plain_table(body, first_line)) is not None:
        return table
    rows: Rows = []
    carried: list[str] = []
    for line, text in enumerate(body.replace(",", " ").split("\n"), first_line):
        text, continues, _ = text.partition("...")
        carried.append(text)
        if continues:
            continue
        text, carried = " ".join(carried), []
        for row in text.split(";"):
            if cells := row.split():
                try:
                    rows.append((f"line {line}", list(map(float, cells))))
                except ValueError:
                    with case.at(f"line {line}"):
                        rows.append((f"line {line}", list(map(_number, cells))))
    return rows


def _plain_table(body: str, first_line: int) -> Rows | None:
    """The usual layout, a row of plain numbers on each line, which NumPy reads in a third of the time."""
    lines = {line: text.rstrip("; \t") for line, text in enumerate(body.split("\n"), first_line) if text.strip("; \t")}
    try:
        table = np.loadtxt(lines.values(), comments=None, ndmin=2).tolist() if len(lines) > _FEW_ROWS else []
    except ValueError:
        return None
    return [(f"line {line}", row) for line, row in zip(lines, table, strict=True)] if len(table) == len(lines) else None


def _number(text: str) -> float:
    """A number, or a constant such as 50/3 or 12/sqrt(3)."""

    def value(node: ast.expr) -> float:
        match node:
            case ast.Constant(value=int() | float() as number):
                return float(number)
            case ast.UnaryOp(op=ast.USub()):
                return -value(node.operand)
            case ast.BinOp() if type(node.op) in _OPERATORS:
                return _OPERATORS[type(node.op)](value(node.left), value(node.right))
            case ast.Call(func=ast.Name(id="sqrt"), args=[argument]):
                return math.sqrt(value(argument))
        raise ValueError

    try:
        is_constant = re.fullmatch(r"(?:sqrt|\d[eE][-+]?\d|[-+*/(). \d]){1,60}", text)
        return value(ast.parse(text, mode="eval").body) if is_constant and re.search("[*/(]", text) else float(text)
    except (ValueError, SyntaxError, ArithmeticError):
        raise InputError(f"{text!r:.40} is not a number") from None


def _loaded(content: bytes, case: Case) -> _Data:
    from pfcore.io.mat_file import read_variables

    with case.at("the file"):
        variables = read_variables(content, MAX_CASE_BYTES)
    case.check()
    structs = [value for value in variables.values() if isinstance(value, dict) and "bus" in value]
    fields: dict[str, Any] = structs[0] if structs and "bus" not in variables else variables
    if len(structs) > 1:
        raise InputError("it holds several cases. Save one in a file of its own", case.origin)
    for name in _UNSUPPORTED.keys() & fields.keys():
        if getattr(fields[name], "size", 0):
            case.refuse(f'"{name}"', f"{_UNSUPPORTED[name]} cannot be imported")
    arrays = {name: value for name, value in fields.items() if getattr(value, "ndim", 0) == 2}
    matrices: dict[str, Rows] = {
        name: [(f"{name} row {k}", row) for k, row in enumerate(arrays[name].tolist(), 1)]
        for name in _COLUMNS.keys() & arrays.keys()
    }
    names = fields.get("bus_name")
    base_mva = float(arrays["baseMVA"][0, 0]) if "baseMVA" in arrays and arrays["baseMVA"].size else math.nan
    return _Data(base_mva, matrices, [str(name) for name in names] if isinstance(names, list) else [])


def _network(case: Case, data: _Data, options: ReadOptions) -> Network:
    case.check()
    if missing := [name for name in ("bus", "gen", "branch") if name not in data.matrices]:
        raise InputError(f'this is no MATPOWER case, or it is cut short: it has no "{missing[0]}" matrix', case.origin)
    if not 0 < data.base_mva < math.inf:
        raise InputError('"baseMVA" must be a number greater than 0', case.origin)
    _check_shapes(case, data.matrices)
    types = _add_buses(case, data)
    _add_generators(case, data, types)
    _add_branches(case, data)
    _add_dc_lines(case, data.matrices.get("dcline", []))
    return to_network(case, options)


def _check_shapes(case: Case, matrices: dict[str, Rows]) -> None:
    for name, rows in matrices.items():
        needed = _COLUMNS[name]
        for place, row in rows:
            if len(row) < needed or len(row) != len(rows[0][1]):
                case.refuse(place, f'this row of "{name}" has {len(row)} columns, not {max(needed, len(rows[0][1]))}')
            elif not math.isfinite(sum(row[:needed])) and (
                bad := [k for k in range(needed) if math.isnan(row[k]) or (math.isinf(row[k]) and _is_finite(name, k))]
            ):
                case.refuse(place, f'column {bad[0] + 1} of "{name}" is {row[bad[0]]}')
    case.check()


def _is_finite(matrix: str, column: int) -> bool:
    """Only limits and ratings may be infinite."""
    return column not in {"gen": (3, 4), "branch": (5, 6, 7), "dcline": range(9, 15)}.get(matrix, ())


@functools.lru_cache(maxsize=1 << 16)
def _name(number: float) -> str:
    return str(int(number)) if number.is_integer() else str(number)


def _add_buses(case: Case, data: _Data) -> dict[str, float]:
    """Returns each bus's type."""
    types, rows = {}, data.matrices["bus"]
    labels = data.bus_names if len(data.bus_names) == len(rows) else [""] * len(rows)
    for (place, row), label in zip(rows, labels, strict=True):
        number, kind, p_mw, q_mvar, g_mw, b_mvar, _, v_pu, angle_deg, kv = row[:10]
        name = _name(number)
        with case.at(place):
            if kind not in (_PQ, _PV, _REFERENCE, _ISOLATED):
                raise InputError(f"the type of bus {name} must be 1, 2, 3 or 4 (it is {kind:g})")
            case.add_bus(bus := BusRow(name, place, kv, label, kind != _ISOLATED, v_pu, angle_deg))
            types[name] = kind
            if p_mw or q_mvar:
                case.loads.append(LoadRow(name, place, name, complex(p_mw, q_mvar)))
            if g_mw or b_mvar:
                case.shunts.append(ShuntRow(name, place, name, complex(g_mw, b_mvar) / bus.kv**2))
    case.check()
    return types


def _add_generators(case: Case, data: _Data, types: dict[str, float]) -> None:
    for place, row in data.matrices["gen"]:
        number, p_mw, q_mvar, q_max, q_min, v_pu, own_mva, status = row[:8]
        with case.at(place):
            bus = case.bus(_name(number))
            mode: Any = {_REFERENCE: "slack", _PV: "pv"}.get(int(types[bus.name]), "pq")
            name = f"{bus.name}-{case.next_circuit(bus.name)}"
            machine = MachineRow(name, place, bus.name, mode, p_mw, q_mvar, v_pu, bus.angle_deg, q_min, q_max)
            machine.in_service, machine.p_max_mw = status > 0, row[8] if len(row) > 8 else 0.0
            if own_mva not in (100, data.base_mva) and own_mva > max(abs(p_mw) / 2, 0):
                machine.rating_mva = own_mva
            case.machines.append(machine)
    running = [machine for machine in case.machines if machine.in_service]
    regulating = {machine.bus: machine for machine in reversed(running) if machine.mode == "pv"}
    if regulating and all(machine.mode != "slack" for machine in running):
        # MATPOWER then takes the first bus that regulates.
        first = next(regulating[bus] for bus in case.buses if bus in regulating)
        first.mode = "slack"
        case.assume(assumptions.SLACK, f"machine.{first.name}")


def _add_branches(case: Case, data: _Data) -> None:
    for place, row in data.matrices["branch"]:
        start, end, r_pu, x_pu, b_pu, rating_mva, _, _, tap_pu, shift_deg, status = row[:11]
        ends = _name(start), _name(end)
        circuit = case.next_circuit(*ends)
        with case.at(place):
            is_line = tap_pu == 0 or (tap_pu == 1 and b_pu != 0 and case.bus(ends[0]).kv == case.bus(ends[1]).kv)
            branch = add_branch(
                case,
                f"{ends[0]}-{ends[1]}-{circuit}",
                place,
                ends,
                base_mva=data.base_mva,
                z_pu=complex(r_pu, x_pu),
                b_pu=b_pu,
                rating_mva=rating_or_none(rating_mva),
                in_service=status != 0,
                tap_pu=None if is_line else tap_pu,
                lead_deg=shift_deg,
            )
            if isinstance(branch, BranchRow):
                branch.circuit = circuit


def _add_dc_lines(case: Case, rows: Rows) -> None:
    for place, row in rows:
        start, end, status, from_mw, _, from_mvar, to_mvar = row[:7]
        to_mw = from_mw - row[15] - row[16] * from_mw
        with case.at(place):
            name = f"DC {_name(start)}-{_name(end)}"
            for number, s_mva in ((start, complex(from_mw, -from_mvar)), (end, -complex(to_mw, to_mvar))):
                bus = case.bus(_name(number)).name
                end_load = LoadRow(f"{name} at {bus}", place, bus, s_mva, connection="delta", is_converter=True)
                end_load.in_service = status > 0
                case.loads.append(end_load)
