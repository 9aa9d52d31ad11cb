"""The stand-alone test: the unbalance that each line makes by itself, against its loading."""

import functools
import math
import numbers
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from pfcore.arrays import ComplexArray, FloatArray
from pfcore.display import notebook_html
from pfcore.elements.base import MEGA, PHASES
from pfcore.elements.line import Line
from pfcore.elements.line_library import LineLibrary
from pfcore.elements.power import q_per_p
from pfcore.errors import InputError, counted
from pfcore.internal import internal
from pfcore.lines.long_line import equivalent_pi
from pfcore.lines.two_ports import TwoPort, two_port
from pfcore.model.impedances import kron_reduce
from pfcore.network import Network
from pfcore.network.names import BusNumbers, Directory, as_names
from pfcore.phasors import POSITIVE, SQRT3, line_to_line, to_sequence, unbalance_pct
from pfcore.powerflow import Method, ProfileSource, solve, solve_profile
from pfcore.results.profile_solution import ProfileSolution
from pfcore.results.solution import Solution
from pfcore.worst import worst_first, worst_label

LOADINGS_PCT = tuple(range(0, 101, 5))

_RAMP, _ITERATIONS = (0.25, 0.5, 0.75, 1.0), 6
_MIN_SHOWN_PCT = 5e-4
_NUDGE_PU, _SOLVED_PU = 1e-7, 1e-10


@internal("worst_first")
@dataclass(frozen=True, eq=False, repr=False)
class Standalone:
    """Each line alone, between an ideal supply and a balanced load. NaN where the voltage would collapse first."""

    vuf_pct: pd.DataFrame
    """At the load, loading by line."""
    v1_pu: pd.DataFrame
    """At the load, likewise."""
    load_mva: pd.DataFrame
    """The load that gives that loading."""
    operating: pd.DataFrame
    """A row for each line: its rating, its highest loading in the network, and the three figures above at that."""
    skipped: dict[str, str]
    """Why each of the other lines has no test."""
    network: Network
    """The network that the lines are from."""

    def worst_first(self) -> pd.DataFrame:
        """The operating points of the lines that make any unbalance there."""
        return worst_first(self.operating[self.operating["vuf_pct"] >= _MIN_SHOWN_PCT], "vuf_pct")

    def __repr__(self) -> str:
        vuf_pct = self.operating["vuf_pct"].dropna()
        worst = (
            f", worst at its own loading {worst_label(vuf_pct)!r} with {vuf_pct.max():.3f} %" if len(vuf_pct) else ""
        )
        return f"<Standalone: {counted(len(self.operating), 'line')} ({len(self.skipped)} skipped){worst}>"

    def _repr_html_(self) -> str:
        return notebook_html(self, worst_first(self.operating, "vuf_pct"), self.network.notes)


def standalone(
    net: Network,
    *,
    profile: ProfileSource | None = None,
    lines: Iterable[str] | None = None,
    loading_pct: Iterable[float] = LOADINGS_PCT,
    power_factor: float = 0.9,
    connection: Literal["delta", "wye"] = "delta",
    tolerance_pu: float = 1e-8,
    controls: bool = True,
    method: Method = "auto",
) -> Standalone:
    """Feed each of `lines` alone at its nominal voltage, and load it with a balanced constant power.

    The loading is the current in the most loaded phase at the load, in % of the line's rating. Each line's operating
    point is its loading in the network: at the base values, or the highest through `profile`.

    `loading_pct` holds the loadings to try, and `power_factor` and `connection` are the load's. Returns a `Standalone`
    for the lines of the network `net`. `tolerance_pu`, `controls` and `method` are as for `solve`.

    Example: `pf.standalone(net, lines=["AF"]).operating`
    """
    options = {"tolerance_pu": tolerance_pu, "controls": controls, "method": method}
    result = solve(net, **options) if profile is None else solve_profile(net, profile, buses=[], **options)  # type: ignore[arg-type]
    return standalone_of(result, lines, loading_pct, power_factor, connection)


def standalone_of(
    result: Solution | ProfileSolution,
    lines: Iterable[str] | None = None,
    loading_pct: Iterable[float] = LOADINGS_PCT,
    power_factor: float = 0.9,
    connection: str = "delta",
) -> Standalone:
    net, loadings = result.network, _checked(loading_pct, power_factor, connection)
    circuit = result.state.system.model if isinstance(result, Solution) else result.time_series.model
    found = (
        net.lines
        if lines is None
        else map(net.record_at, Directory(net).find_elements(as_names(lines, "lines"), "line"))
    )
    library, buses, tested, skipped = net.line_library(), BusNumbers(net), {}, {}
    for line in found:
        if not set(PHASES) <= set(line.nodes):
            skipped[line.name] = "it lacks three phases"
        elif len([node for node in line.nodes if node in PHASES]) > 3 or len(set(line.nodes) - {0}) >= 6:
            skipped[line.name] = "it has conductors for several circuits"
        elif math.isnan(rated_a := _rating_a(line, library)):
            skipped[line.name] = "it has no rating"
        else:
            chain = _two_port(line, library)
            tested[line.name] = rated_a, circuit.bus_kv[buses[line.from_bus]] * 1000 / SQRT3, chain.a, chain.b
    names = pd.Index(list(tested), name="line")
    rating_a, supply_v, a, b = (np.array([each[k] for each in tested.values()]) for k in range(4))
    in_network = _highest_loading_pct(result) if tested else pd.Series(dtype=float)
    every_pct = np.vstack([np.outer(loadings, np.ones(len(names))), in_network[names]])
    b_pu = b.reshape(-1, 3, 3) * (rating_a / supply_v)[:, None, None]
    v_pu, s_pu = _far_end(a.reshape(-1, 3, 3), b_pu, every_pct / 100, complex(1, q_per_p(power_factor)), connection)
    figures = {
        "vuf_pct": unbalance_pct(v_pu),
        "v1_pu": np.abs(to_sequence(v_pu)[..., 1]),
        "load_mva": s_pu * rating_a * supply_v / MEGA,
    }
    operating = {
        "rating_a": rating_a,
        "loading_pct": every_pct[-1],
        **{name: each[-1] for name, each in figures.items()},
    }
    vuf_pct, v1_pu, load_mva = (
        pd.DataFrame(each[:-1], pd.Index(loadings, name="loading_pct"), names) for each in figures.values()
    )
    return Standalone(vuf_pct, v1_pu, load_mva, pd.DataFrame(operating, names), skipped, net)


def _highest_loading_pct(result: Solution | ProfileSolution) -> pd.Series:
    return result.lines["loading_pct"] if isinstance(result, Solution) else result.lines["loading_pct"].max()


def _checked(loading_pct: Any, power_factor: object, connection: object) -> list[float]:
    loadings, problems = list(loading_pct) if isinstance(loading_pct, Iterable) else [loading_pct], []
    if not all(isinstance(each, numbers.Real) and 0 <= float(each) < math.inf for each in loadings):
        problems.append(f'"loading_pct" must be numbers, 0 or more (it is {loading_pct!r:.60})')
    if not (isinstance(power_factor, numbers.Real) and 0 < abs(float(power_factor)) <= 1):
        problems.append(f'"power_factor" must be from -1 to 1, and not 0 (it is {power_factor!r:.60})')
    if connection not in ("delta", "wye"):
        problems.append(f'"connection" must be "delta" or "wye" (it is {connection!r:.60})')
    if problems:
        raise InputError(problems)
    return loadings


def _rating_a(line: Line, library: LineLibrary) -> float:
    phases = [line.nodes.index(phase) for phase in PHASES]
    ratings = [library.constants([(line, section)]).rating_a[phases] for section in line.all_sections]
    return line.rating_a or float(np.fmin.reduce(ratings, axis=None))


def _two_port(line: Line, library: LineLibrary) -> TwoPort:
    """Of its phases, with any neutral earthed at both ends of each section."""
    phases, ports = np.ix_(*[[line.nodes.index(phase) for phase in PHASES]] * 2), []
    for section in line.all_sections:
        constants = library.constants([(line, section)])
        z_ohm = kron_reduce(constants.z_ohm_per_km, np.isin(line.nodes, PHASES))[phases] * (section.length_km or 0.0)
        y_siemens = constants.y_siemens_per_km[phases] * (section.length_km or 0.0) * library.has_capacitance(line)
        ports.append(two_port(*(equivalent_pi(z_ohm, y_siemens) if line.distributed else (z_ohm, y_siemens))))
    return functools.reduce(TwoPort.followed_by, ports)


def _far_end(
    a: ComplexArray, b: ComplexArray, current_pu: FloatArray, power: complex, connection: str
) -> tuple[ComplexArray, FloatArray]:
    """The voltages at the load and its size, loading by line, by Newton's method on supply = a V + b I."""

    def unit_current(v: ComplexArray) -> ComplexArray:
        leg = (power / abs(power) / 3 / (line_to_line(v) if connection == "delta" else v)).conj()
        return leg - np.roll(leg, 1, axis=-1) if connection == "delta" else leg

    def size_for(v: ComplexArray, share: float) -> FloatArray:
        return share * current_pu / np.abs(unit_current(v)).max(axis=-1)

    def mismatch(v: ComplexArray, size: FloatArray) -> FloatArray:
        return ((a @ v[..., None] + b @ (size[..., None] * unit_current(v))[..., None])[..., 0] - POSITIVE).view(float)

    def slopes(v: ComplexArray, share: float, *, at_fixed_size: bool) -> FloatArray:
        size, nudged = size_for(v, share), v + _NUDGE_PU * np.eye(6).view(complex)[:, None, None]
        moved = mismatch(nudged, size if at_fixed_size else size_for(nudged, share))
        return np.nan_to_num(np.moveaxis(moved - mismatch(v, size), 0, -1) / _NUDGE_PU)

    v = np.broadcast_to(np.linalg.inv(a) @ POSITIVE, (*current_pu.shape, 3)).copy()
    with np.errstate(all="ignore"):
        for share in _RAMP:
            for _ in range(_ITERATIONS):
                f, jacobian = mismatch(v, size_for(v, share)), slopes(v, share, at_fixed_size=False)
                jacobian[~(np.abs(np.linalg.det(jacobian)) > 0)] = np.eye(6)
                v -= np.linalg.solve(jacobian, f[..., None])[..., 0].view(complex)
            # Past the nose, more current means less power, and the determinant has changed its sign.
            is_stable = np.linalg.det(slopes(v, share, at_fixed_size=True)) > 0
            v[~(is_stable & (np.abs(mismatch(v, size_for(v, share))).max(axis=-1) < _SOLVED_PU))] = np.nan
        return v, size_for(v, 1.0)
