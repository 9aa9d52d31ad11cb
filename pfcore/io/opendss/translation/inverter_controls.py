"""InvControl and ExpControl, as the curves of the inverters that they act on."""

from typing import Any

import numpy as np

from pfcore.arrays import BoolArray, ComplexArray, FloatArray
from pfcore.io.opendss.classes.inverter_controls import ExpControl, InvControl
from pfcore.io.opendss.classes.inverters import Inverter, PVSystem, Storage
from pfcore.io.opendss.classes.shapes import XYCurve
from pfcore.io.opendss.lexer import ScriptError, shown
from pfcore.io.opendss.translation.parts import Parts, terminal, tidy
from pfcore.phasors import SQRT3

Points = list[tuple[float, float]]
CurveControl = InvControl | ExpControl

_CURVES_OF_MODE = {
    "voltvar": ("vvc_curve1",),
    "voltwatt": ("voltwatt_curve",),
    "vv_vw": ("vvc_curve1", "voltwatt_curve"),
    "wattpf": ("wattpf_curve",),
    "wattvar": ("wattvar_curve",),
}
# OpenDSS carries a curve on past its ends. Here that is done over this range, and it is level beyond.
WIDEST_X = (0.0, 3.0)


def bind_inverter_control(control: CurveControl, parts: Parts) -> None:
    """Check it, and note it against its inverters, which are translated after it."""
    if not control.enabled:
        raise ScriptError("it is disabled")
    if isinstance(control, InvControl) and not _is_usable(control, parts):
        return
    if parts.circuit.controls_off:
        parts.warning('the script sets "controlmode=off", so its inverters get no curves', control)
        return
    for unit in control.units():
        if (other := parts.inverter_controls.setdefault(unit, control)) is not control:
            raise ScriptError(f"{unit.label} is under {other.label} too. One control for each inverter is supported")


def mode_of(control: CurveControl) -> str:
    return (control.combimode or control.mode) if isinstance(control, InvControl) else "voltvar"


def _is_usable(control: InvControl, parts: Parts) -> bool:
    if not (mode := mode_of(control)):
        parts.warning('it has no "mode", so it does nothing, as in OpenDSS', control)
        return False
    if control.mode and control.combimode:
        raise ScriptError('with "combimode" after "mode", OpenDSS never acts. Give one of them')
    if mode not in _CURVES_OF_MODE:
        raise ScriptError(f'the mode "{mode}" is not supported')
    for name, is_refused in {
        "hysteresis_offset": control.hysteresis_offset and "vvc_curve1" in _CURVES_OF_MODE[mode],
        "voltage_curvex_ref": control.voltage_curvex_ref != "rated",
        "rateofchangemode": control.rateofchangemode != "inactive",
        "controlmodel": control.controlmodel,
    }.items():
        if is_refused:
            raise ScriptError(f'"{name}={getattr(control, name)}" is not supported')
    for name in _CURVES_OF_MODE[mode]:
        if getattr(control, name) is None:
            raise ScriptError(f'"{name}" is missing')
    return True


def points_of(curve: XYCurve, low: float, high: float) -> Points:
    """The curve, carried on past its ends and held between two bounds, with no point that is not a corner."""
    x, _ = curve.points()
    if (np.diff(x) == 0).any():
        raise ScriptError(f"{curve.label} has two points at one x. A curve with a jump is not supported")
    x = np.unique([*WIDEST_X, *x])
    return bounded(x, curve.at(x), low, high)


def bounded(x: FloatArray, y: FloatArray, low: float, high: float) -> Points:
    # Zero is a corner too where the two signs have different bases.
    crossings = [
        x[k] + (level - y[k]) / (y[k + 1] - y[k]) * (x[k + 1] - x[k])
        for level in (low, 0.0, high)
        for k in np.flatnonzero((y[:-1] - level) * (y[1:] - level) < 0)
    ]
    corners = np.unique(np.round([*x, *crossings], 13))
    values = np.interp(corners, x, y).clip(low, high).round(11)
    is_level = np.diff(values, prepend=values[0], append=values[-1]) == 0
    kept = ~(is_level[:-1] & is_level[1:])
    if not kept.any():
        kept[[0, -1]] = True
    return [(float(at), float(value) + 0.0) for at, value in zip(corners[kept], values[kept], strict=True)]


def _scaled(points: Points, up: float, down: float) -> Points:
    return [(x, tidy(y * (up if y > 0 else down))) for x, y in points]


def reactive_limits(unit: Inverter, rated_kw: float) -> dict[str, Any]:
    """The native fields, where they can bind before the rating does."""
    fields = {
        "q_from_mw": max(rated_kw * unit.pct_pminnovars / 1e5, 0.0),
        "q_full_from_mw": max(rated_kw * unit.pct_pminkvarmax / 1e5, 0.0),
    }
    if unit.varfollowinverter and isinstance(unit, PVSystem):
        # Any power at all shows that the inverter is on.
        fields["q_from_mw"] = max(fields["q_from_mw"], 1e-12 * unit.kva)
    if min(unit.kvarmax, unit.kvarmaxabs) < unit.kva or fields["q_full_from_mw"]:
        fields |= {"q_min_mvar": -unit.kvarmaxabs / 1000, "q_max_mvar": unit.kvarmax / 1000}
    return {field: value for field, value in fields.items() if value or field.endswith("mvar")}


def voltage_curves(control: CurveControl, unit: Inverter, rated_kw: float, parts: Parts) -> dict[str, Any]:
    """The native fields of an inverter under volt-var, volt-watt or an ExpControl."""
    if isinstance(control, ExpControl):
        return reactive_limits(unit, rated_kw) | _following_reference(control, unit, parts)
    mode, fields = mode_of(control), _monitored(control, unit, parts)
    if control.vvc_curve1 and mode != "voltwatt":
        points = points_of(control.vvc_curve1, -1.0, 1.0)
        if control.refreactivepower == "varmax":
            fields["volt_var"] = _scaled(points, unit.kvarmax / unit.kva, unit.kvarmaxabs / unit.kva)
        else:
            fields |= {"volt_var": points, "volt_var_base": "available"}
        fields["priority"] = "p" if unit.wattpriority else "q"
    if control.voltwatt_curve and mode != "voltvar":
        fields |= _volt_watt(control, control.voltwatt_curve, unit, rated_kw)
    if "volt_var" in fields or (unit.kvar if unit.holds_kvar else abs(unit.pf) != 1):
        fields |= reactive_limits(unit, rated_kw)
    return fields


def _volt_watt(control: InvControl, curve: XYCurve, unit: Inverter, rated_kw: float) -> dict[str, Any]:
    points, axis = points_of(curve, 0.0, 1.0), control.voltwattyaxis
    if isinstance(unit, Storage) and (control.voltwattch_curve or axis == "pavailablepu"):
        raise ScriptError(f'{control.label}: "voltwattch_curve" and "pavailablepu" are not supported for storage')
    if axis == "pavailablepu":
        return {"volt_watt": points, "volt_watt_base": "available"}
    pct = unit.pct_pmpp if isinstance(unit, PVSystem) else getattr(unit, "pct_kwrated", 100.0)
    base_kw = {"pmpppu": rated_kw, "pctpmpppu": rated_kw * pct / 100, "kvaratingpu": unit.kva}[axis]
    return {"volt_watt": _scaled(points, base_kw / unit.kva, 0.0)}


def _own_voltages(unit: Inverter, kv: float | None, parts: Parts) -> list[dict[str, Any]]:
    """OpenDSS senses each phase to earth, however the inverter is connected."""
    bus, nodes = parts.terminals[unit][0]
    return [{"bus": bus, "nodes": [node], "kv": kv} for node in nodes[: unit.phases]]


def _monitored(control: InvControl, unit: Inverter, parts: Parts) -> dict[str, Any]:
    sensing, nodes = control.monvoltagecalc, parts.terminals[unit][0][1]
    voltages = _own_voltages(unit, tidy(unit.base_kv), parts)
    if control.monbus:
        if len(control.monbusesvbase) < len(control.monbus):
            raise ScriptError(f'{control.label}: "monbusesvbase" needs a voltage for each item of "monbus"')
        if not isinstance(sensing, str):
            raise ScriptError(f'{control.label}: with "monbus", "monvoltagecalc" must be avg, max or min')
        voltages = []
        for text, volts in zip(control.monbus, control.monbusesvbase, strict=False):
            if not (count := text.count(".")):
                raise ScriptError(f'{control.label}: {shown(text)} in "monbus" needs one node or two')
            bus, pair = terminal(text, 0, 2 if count == 2 else 1)
            named = (node for ends in parts.terminals.values() for at, own in ends if at == bus for node in own if node)
            order = dict(enumerate(dict.fromkeys(named), 1))
            if order and any(order.get(node) != node for node in pair if node):
                parts.warning(
                    f"the numbers of {shown(text)} are nodes here. OpenDSS takes them as places in the order in which "
                    "the bus's nodes were first named, and so senses another voltage",
                    control,
                )
            voltages.append({"bus": bus, "nodes": [node for node in pair if node], "kv": volts / 1000})
    elif isinstance(sensing, int):
        if sensing > unit.phases:
            raise ScriptError(f'{control.label}: "monvoltagecalc" is {sensing}, but there are {unit.phases} phases')
        voltages, sensing = [voltages[sensing - 1]], "mean"
    elif not unit.conn and nodes[-1] == 0 and not (unit.balanced and unit.phases == 3):
        voltages = []  # They are those of its own legs.
    return {"monitored": voltages, "sensing": sensing}


def _following_reference(control: ExpControl, unit: Inverter, parts: Parts) -> dict[str, Any]:
    most = unit.kvarmax / unit.kva
    low, high = -min(control.qmaxlead, most, 1.0), min(control.qmaxlag, most, 1.0)
    if control.vreg > 0:
        x = np.array(WIDEST_X)
        y = control.qbias - control.slope * (x - 1)
    else:
        # OpenDSS then takes the voltage itself for the reference, within its range.
        x = np.unique([*WIDEST_X, control.vregmin, control.vregmax])
        y = control.qbias - control.slope * (x - x.clip(control.vregmin, control.vregmax))
    bus_kv = parts.bus_kv[parts.terminals[unit][0][0]]
    fields: dict[str, Any] = {
        "volt_var": bounded(x, y, low, high),
        "priority": "q" if control.preferq else "p",
        "monitored": _own_voltages(unit, tidy(bus_kv / SQRT3), parts),
    }
    if control.vreg > 0:
        fields["v_ref_pu"] = control.vreg
        if control.vregtau > 0:
            fields |= {"v_ref_time_s": control.vregtau, "v_ref_range_pu": (control.vregmin, control.vregmax)}
    elif len(parts.columns.hours):
        parts.warning('with "vreg=0" the reference is found anew at each step here, and has no memory', control)
    can_reach_rating = isinstance(unit, PVSystem) and np.hypot(unit.most_kw / unit.kva, max(-low, high)) > 1
    if (can_reach_rating and (control.preferq or not unit.wattpriority)) or unit.pfpriority:
        parts.warning(
            f"at a limit of {unit.label}, OpenDSS keeps P curtailed as far as it once was. pfcore keeps to "
            '"preferq". They agree with "wattpriority=yes" and neither "preferq" nor "pfpriority"',
            control,
        )
    return fields


def output_by_power_curve(
    control: InvControl, unit: PVSystem, kw: FloatArray, on: BoolArray, parts: Parts
) -> ComplexArray:
    """The kVA under watt-pf or watt-var, which no voltage affects. The curves read `kw` even when it is not `on`."""
    if control.wattvar_curve and control.mode == "wattvar":
        unit.pfpriority = False
        return _watt_var(control, control.wattvar_curve, unit, kw, on, parts)
    assert control.wattpf_curve is not None
    # The control brings Q within the rating before the inverter can keep its power factor.
    unit.pfpriority = unit.pfpriority and not unit.wattpriority
    scaled_kw, limited_kw = kw * unit.pct_pmpp / 100, np.minimum(kw * on, unit.most_kw)
    pf = control.wattpf_curve.at(scaled_kw / unit.pmpp)
    if not ((np.abs(pf) > 0) & (np.abs(pf) <= 1 + 1e-12)).all():
        raise ScriptError(f'{control.label}: "wattpf_curve" gives a power factor of 0, or beyond 1')
    ratio = np.sign(pf) * np.sqrt(np.maximum(1 / pf**2 - 1, 0))
    of_kw = limited_kw if unit.pfpriority else np.minimum(limited_kw, unit.kva) if unit.wattpriority else scaled_kw
    wanted = of_kw * ratio
    if unit.pfpriority and ((wanted > unit.kvarmax) | (wanted < -unit.kvarmaxabs)).any():
        parts.warning(
            'at its reactive limit, "pfpriority" curtails P here. In OpenDSS under watt-pf, round-off decides that',
            unit,
        )
    return unit.within_limits(limited_kw, on, unit.pmpp, wanted)


def _watt_var(
    control: InvControl, curve: XYCurve, unit: PVSystem, kw: FloatArray, on: BoolArray, parts: Parts
) -> ComplexArray:
    """At a reactive limit or at its rating, OpenDSS curtails P so as to stay on the curve."""
    base_kw = min(unit.kva, unit.pmpp)
    x = kw * unit.pct_pmpp / 100 / base_kw
    y, x_most = curve.at(x), np.ones_like(x)
    if control.refreactivepower == "varaval":
        p_kw = np.minimum(kw * on, base_kw)
        kvar = y * np.sqrt(unit.kva**2 - p_kw**2)
        if ((np.abs(y) >= 1) | (p_kw >= unit.kva) | (kvar >= unit.kvarmax) | (-kvar >= unit.kvarmaxabs)).any():
            raise ScriptError(f'{control.label}: watt-var with "varaval" is not supported where it reaches a limit')
        return unit.within_limits(p_kw, on, unit.pmpp, kvar)

    for limit in (-1.0, 1.0):
        if (reached := y * limit >= 1).any():
            x_most[reached] = next(at for at, share in points_of(curve, -1.0, 1.0) if share == limit)
    y = y.clip(-1, 1)
    base_kvar = np.where(y > 0, unit.kvarmax, unit.kvarmaxabs)
    if (is_over := np.hypot(x * x_most * base_kw, y * base_kvar) > unit.kva).any():
        # Where the straight line through this part of the curve meets the circle.
        slope = (curve.at(x) - curve.at(x - 1e-6)) / 1e-6
        a, b = slope * base_kvar / base_kw, (curve.at(x) - slope * x) * base_kvar
        root = np.sqrt(np.maximum((a * b) ** 2 - (1 + a**2) * (b**2 - unit.kva**2), 0))
        x_most = np.where(is_over, (root - a * b) / (1 + a**2) / base_kw, x_most)
        y = np.where(is_over, curve.at(x_most), y)
        if (np.hypot(x_most * base_kw, y * base_kvar) < 0.99 * unit.kva)[is_over].any():
            parts.warning(
                "over its rating, OpenDSS's watt-var curtails far more than it need, and so does pfcore", unit
            )
    kvar = y * np.where(y > 0, unit.kvarmax, unit.kvarmaxabs)
    return unit.within_limits(np.minimum(kw * on, x_most * base_kw), on, unit.pmpp, kvar)
