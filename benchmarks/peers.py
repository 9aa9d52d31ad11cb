"""power-grid-model, OpenDSS and PYPOWER, each set up for a workload as its own documentation recommends for speed.

Each peer has `run`, which is what is timed, and `voltages`, its last answer at the last step by (bus, node).
"""

import math
import re
from pathlib import Path

import numpy as np
import opendssdirect
import power_grid_model as pgm
from pypower.api import ppoption, runpf
from workloads import Workload

import pfcore as pf

_TOLERANCE_PU = 1e-8
_CONSTANT_POWER = "vminpu=0.1 vlowpu=0.05 vmaxpu=2"


def _powers(load: pf.Load) -> tuple[np.ndarray, float]:
    """The watts of each of its nodes, and its Q over its P."""
    watts = 1e6 * np.atleast_1d(load.p_mw)
    return watts, math.tan(math.acos(load.power_factor)) if load.power_factor else load.q_mvar / load.p_mw


def _source_ohms(source: pf.Source) -> complex:
    direction = complex(1, source.x_over_r)
    return source.z1_ohm or source.kv**2 / source.short_circuit_mva * direction / abs(direction)


class PowerGridModel:
    """Building the model is timed, with one calculation that returns only the nodes' voltages."""

    def __init__(self, workload: Workload, method: str) -> None:
        net, self._method = workload.net, method
        self.name = f"power-grid-model, {method.replace('_', ' ')}"
        self._buses = net.bus_names
        self._number = {name: k for k, name in enumerate(self._buses)}
        self._next_id = 0
        self._volts = 1000 * pf.solve(net).buses["kv"].to_numpy()
        self._data = {"node": self._table("node", len(self._buses), u_rated=self._volts)}
        self._add_sources(net)
        self._add_lines(net)
        self._add_transformers(net)
        self._add_loads(workload)

    def _table(self, kind: str, count: int, **columns):
        table = pgm.initialize_array("input", kind, count)
        table["id"] = self._next_id + np.arange(count)
        self._next_id += count
        for name, values in columns.items():
            table[name] = values
        return table

    def _add_sources(self, net: pf.Network) -> None:
        z = np.array([_source_ohms(source) for source in net.sources])
        self._data["source"] = self._table(
            "source",
            len(z),
            node=[self._number[source.bus] for source in net.sources],
            status=1,
            u_ref=[source.v_pu for source in net.sources],
            u_ref_angle=np.radians([source.angle_deg for source in net.sources]),
            sk=1e6 * np.array([source.kv for source in net.sources]) ** 2 / np.abs(z),
            rx_ratio=z.real / z.imag,
            z01_ratio=1.0,
        )

    def _add_lines(self, net: pf.Network) -> None:
        types = {kind.name: kind.constants(net.frequency_hz) for kind in net.line_types}
        km = np.array([line.length_km for line in net.lines])[:, None, None]
        z = np.array([types[line.line_type].z_ohm_per_km for line in net.lines]) * km
        farads = (
            np.array([types[line.line_type].y_siemens_per_km.imag for line in net.lines])
            * km
            / (2 * np.pi * net.frequency_hz)
        )
        columns = {
            f"{end}_node": [self._number[getattr(line, f"{end}_bus")] for line in net.lines] for end in ("from", "to")
        }
        columns |= {"from_status": 1, "to_status": 1}
        columns |= {"c1": farads[:, 0, 0] - farads[:, 0, 1], "c0": farads[:, 0].sum(axis=1)}
        if np.allclose(z[:, 0, 1], z[:, 0, 2], rtol=1e-9, atol=0):
            z0, z1 = z[:, 0].sum(axis=1), z[:, 0, 0] - z[:, 0, 1]
            kind, columns = (
                "line",
                columns | {"r1": z1.real, "x1": z1.imag, "r0": z0.real, "x0": z0.imag, "tan1": 0, "tan0": 0},
            )
        else:
            kind, columns = "asym_line", columns | {"c1": 1e-20, "c0": 1e-20}
            for i, j in zip(*np.tril_indices(3), strict=True):
                columns |= {f"r_{'abc'[i]}{'abc'[j]}": z[:, i, j].real, f"x_{'abc'[i]}{'abc'[j]}": z[:, i, j].imag}
        self._data[kind] = self._table(kind, len(z), **columns)

    def _add_transformers(self, net: pf.Network) -> None:
        """At most one, Dyn1."""
        for transformer in net.transformers:
            high, low = transformer.windings
            va = 1e6 * transformer.rating_mva
            ends = {
                "from_node": self._number[high.bus],
                "to_node": self._number[low.bus],
                "from_status": 1,
                "to_status": 1,
            }
            ratings = {"u1": 1000 * high.kv, "u2": 1000 * low.kv, "sn": va, "i0": 0, "p0": 0}
            leakage = {"uk": math.hypot(transformer.x_pct, transformer.r_pct) / 100, "pk": transformer.r_pct / 100 * va}
            group = {"winding_from": pgm.WindingType.delta, "winding_to": pgm.WindingType.wye_n, "clock": low.clock}
            taps = dict.fromkeys(("tap_side", "tap_pos", "tap_min", "tap_max", "tap_nom", "tap_size"), 0)
            self._data["transformer"] = self._table("transformer", 1, **ends, **ratings, **leakage, **group, **taps)

    def _add_loads(self, workload: Workload) -> None:
        """One three-phase load for each bus, which is the fewest."""
        loads, profile = workload.net.loads, workload.profile
        row_of = {bus: row for row, bus in enumerate(dict.fromkeys(load.bus for load in loads))}
        multipliers = np.ones((1, len(loads))) if profile is None else profile.to_numpy()
        p, q = np.zeros((2, len(multipliers), len(row_of), 3))
        for load, column in zip(loads, multipliers.T, strict=True):
            watts, q_per_p = _powers(load)
            at = slice(None), row_of[load.bus], np.array(load.nodes) - 1
            p[at] += column[:, None] * watts
            q[at] += column[:, None] * watts * q_per_p
        nodes = [self._number[bus] for bus in row_of]
        self._data["asym_load"] = self._table(
            "asym_load", len(nodes), node=nodes, status=1, type=0, p_specified=p[0], q_specified=q[0]
        )
        self._update = None if profile is None else {"asym_load": {"p_specified": p, "q_specified": q}}

    def run(self) -> None:
        self._result = pgm.PowerGridModel(self._data).calculate_power_flow(
            symmetric=False,
            error_tolerance=_TOLERANCE_PU,
            max_iterations=100,
            threading=-1,
            calculation_method=self._method,
            update_data=self._update,
            output_component_types={"node": ["u_pu", "u_angle"]},
        )["node"]

    def voltages(self) -> dict[tuple[str, int], complex]:
        size, angle = (self._result[name].reshape(-1, len(self._buses), 3)[-1] for name in ("u_pu", "u_angle"))
        volts = size * np.exp(1j * angle) * self._volts[:, None] / math.sqrt(3)
        return {(bus, k + 1): v for bus, phases in zip(self._buses, volts, strict=True) for k, v in enumerate(phases)}


class _OpenDSS:
    def __init__(self) -> None:
        self._engine = opendssdirect.dss.NewContext()
        self._engine.Basic.AllowChangeDir(False)

    def voltages(self) -> dict[tuple[str, int], complex]:
        names = (name.rsplit(".", 1) for name in self._engine.Circuit.AllNodeNames())
        volts = np.array(self._engine.Circuit.AllBusVolts(), float).view(complex)
        return {(bus, int(node)): v for (bus, node), v in zip(names, volts, strict=True)}


class OpenDSSSolving(_OpenDSS):
    """Only `Solve` is timed: not reading the circuit, and it stores no results. That flatters it."""

    name = "OpenDSS, solve only"

    def __init__(self, workload: Workload, script: Path | None = None) -> None:
        super().__init__()
        engine, self._profile = self._engine, workload.profile
        if script:
            engine(f'redirect "{script}"\nbatchedit load..* {_CONSTANT_POWER}')
            engine("batchedit energymeter..* enabled=no\nbatchedit monitor..* enabled=no")
        else:
            engine("\n".join(_statements(workload)))
            for k, column in enumerate(() if self._profile is None else self._profile.to_numpy().T):
                engine.LoadShape.Name(f"m{k}")
                engine.LoadShape.PMult(np.ascontiguousarray(column))
        engine(f"set controlmode=off tolerance={_TOLERANCE_PU} maxiterations=100")

    def run(self) -> None:
        if self._profile is None:
            self._engine.Solution.BuildYMatrix(2, True)
            self._engine("set mode=snapshot controlmode=off\ninit")
        else:
            self._engine(f"set mode=yearly number={len(self._profile)} stepsize=1m hour=0 sec=0 controlmode=off")
        self._engine.Solution.Solve()


class OpenDSSReading(_OpenDSS):
    """Reads a script and solves it once, with the controls off."""

    name = "OpenDSS"

    def __init__(self, script: Path) -> None:
        super().__init__()
        self._script = script

    def run(self) -> None:
        self._engine(
            f'clear\nredirect "{self._script}"\nset controlmode=off tolerance={_TOLERANCE_PU} maxiterations=100\nsolve'
        )


class OpenDSSControlling(_OpenDSS):
    """Follows one shape for all loads, with taps and capacitors acting. `prepare` reads the circuit, untimed."""

    name = "OpenDSS, solve only"

    def __init__(self, script: Path, shape: np.ndarray) -> None:
        super().__init__()
        self._script, self._shape = script, shape

    def prepare(self) -> None:
        engine, count = self._engine, len(self._shape)
        engine(f'clear\nredirect "{self._script}"\nnew loadshape.all npts={count} minterval=15')
        engine.LoadShape.PMult(self._shape)
        engine("batchedit load..* yearly=all status=variable")
        engine(f"set mode=yearly number={count} stepsize=15m controlmode=static maxcontroliter=100")
        engine(f"set tolerance={_TOLERANCE_PU} maxiterations=100")

    def run(self) -> None:
        self._engine.Solution.Solve()


class Pypower:
    """Its balanced Newton-Raphson power flow of a MATPOWER case, which starts from the voltages stored there."""

    name = "PYPOWER, balanced"

    def __init__(self, path: Path) -> None:
        text = re.sub(r"%.*", "", path.read_text())
        self._case = {"version": "2", "baseMVA": float(re.search(r"mpc\.baseMVA = ([\d.]+)", text)[1])}
        for table in ("bus", "gen", "branch"):
            rows = re.search(rf"mpc\.{table} = \[(.*?)\];", text, re.DOTALL)[1].split(";")
            self._case[table] = np.array([row.split() for row in rows if row.strip()], float)
        self.buses = [str(int(number)) for number in self._case["bus"][:, 0]]

    def run(self) -> None:
        with np.errstate(all="ignore"):
            self._result, solved = runpf(self._case, ppoption(VERBOSE=0, OUT_ALL=0, PF_TOL=_TOLERANCE_PU))
        assert solved

    def voltages_pu(self) -> np.ndarray:
        size, degrees = self._result["bus"][:, 7:9].T
        return size * np.exp(1j * np.radians(degrees))


def _statements(workload: Workload):
    net = workload.net
    yield f"clear\nset defaultbasefrequency={net.frequency_hz:g}"
    for k, source in enumerate(net.sources):
        z = _source_ohms(source)
        where = f"new {'vsource' if k else 'circuit'}.{source.name} bus1={source.bus} basekv={source.kv}"
        yield f"{where} pu={source.v_pu} angle={source.angle_deg} z1=[{z.real} {z.imag}] z0=[{z.real} {z.imag}]"
    for kind in net.line_types:
        constants = kind.constants(net.frequency_hz)
        z, nanofarads = constants.z_ohm_per_km, constants.y_siemens_per_km.imag / (2e-9 * np.pi * net.frequency_hz)
        r, x, c = (" | ".join(" ".join(map(repr, row)) for row in m.tolist()) for m in (z.real, z.imag, nanofarads))
        yield f"new linecode.{kind.name} nphases=3 units=km rmatrix=[{r}] xmatrix=[{x}] cmatrix=[{c}]"
    for line in net.lines:
        ends = f"bus1={line.from_bus} bus2={line.to_bus}"
        yield f"new line.{line.name} {ends} linecode={line.line_type} length={line.length_km!r} units=km"
    kv = net.sources[0].kv
    for k, load in enumerate(net.loads):
        if workload.profile is not None:
            yield f"new loadshape.m{k} npts={len(workload.profile)} minterval=1"
        shape = "" if workload.profile is None else f"yearly=m{k}"
        for node, watts in zip(load.nodes, _powers(load)[0].tolist(), strict=True):
            power = f"kw={watts / 1000!r} pf={load.power_factor}"
            place = f"bus1={load.bus}.{node} phases=1 kv={kv / math.sqrt(3)}"
            yield f"new load.{load.name}_{node} {place} {power} {_CONSTANT_POWER} {shape}"
    yield f"set voltagebases=[{kv}]\ncalcvoltagebases"
