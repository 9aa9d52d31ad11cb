"""OpenDSS's load and generator models, as voltage laws and bands."""

import math
from typing import Any

from pfcore.io.opendss.classes.loads import Injection, Load
from pfcore.io.opendss.lexer import ScriptError

IMPEDANCE = {"p_exponent": 2.0, "q_exponent": 2.0}


def load_law(load: Load) -> dict[str, Any]:
    model = load.model
    if model == 2 or load.circuit.loads_as_admittances:
        return IMPEDANCE
    band = {**_edges(load), "v_low_pu": max(load.vlowpu, 0.0), "below": "impedance" if model in (6, 7) else "taper"}
    law: dict[str, Any] = {"band": band}
    if model in (3, 7):
        law["q_exponent"] = 2.0
    elif model == 4:
        law |= {"p_exponent": load.cvrwatts, "q_exponent": load.cvrvars}
    elif model == 5:
        law |= {"p_exponent": 1.0, "q_exponent": 1.0}
    elif model == 8:
        p_sum, q_sum = zip_sums(load)
        law["p_zip"] = [share / p_sum for share in load.zipv[:3]] if p_sum else None
        law["q_zip"] = [share / q_sum for share in load.zipv[3:6]] if q_sum else None
        band["v_cutoff_pu"] = max(load.zipv[6], 0.0)
    if model in (3, 4):
        band["p_at_edges"] = band["q_at_edges"] = (1.0, 1.0)
    elif model == 6:
        band["q_at_edges"] = load.vminpu**2, load.vmaxpu**2
    return law


def zip_sums(load: Load) -> tuple[float, float]:
    """OpenDSS does not make the shares add up to 1, so their sums scale the power."""
    if not load.zipv:
        raise ScriptError('model 8 needs "zipv"')
    sums = math.fsum(load.zipv[:3]), math.fsum(load.zipv[3:6])
    if any(abs(total) < 1e-9 and any(load.zipv[3 * k : 3 * k + 3]) for k, total in enumerate(sums)):
        raise ScriptError('shares of "zipv" that cancel each other are not supported')
    return sums


def generation_law(unit: Injection, *, reactive: str = "power") -> dict[str, Any]:
    """Constant power in the band. `reactive` is "power", "fixed" or "impedance"."""
    band = _edges(unit)
    # Outside the band OpenDSS divides every delta's admittance by three, as suits three phases only.
    share = impedance_share(unit)
    if share != 1:
        band["p_at_edges"] = band["q_at_edges"] = share, share
    if reactive != "power":
        band["q_at_edges"] = share * unit.vminpu**2, share * unit.vmaxpu**2
    return {"band": band, "q_exponent": 2.0 * (reactive == "impedance")}


def current_limit(unit: Injection) -> dict[str, Any]:
    """The band of a unit that keeps its power at any voltage above "vminpu", and its current below."""
    return {"v_min_pu": max(unit.vminpu, 0.0), "below": "current"}


def impedance_share(unit: Injection) -> float:
    return 1 / 3 if unit.conn and unit.phases not in (2, 3) else 1.0


def _edges(element: Injection) -> dict[str, Any]:
    if element.vmaxpu < element.vminpu or element.vmaxpu <= 0:
        raise ScriptError(f'"vmaxpu" ({element.vmaxpu:g}) must be above zero and "vminpu" ({element.vminpu:g})')
    return {"v_min_pu": max(element.vminpu, 0.0), "v_max_pu": element.vmaxpu}
