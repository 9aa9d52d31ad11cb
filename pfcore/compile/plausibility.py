"""What is possible but unlikely, and shows only once the buses' voltages or a profile's values are known."""

import itertools
from typing import Any

import numpy as np

from pfcore.compile.clocks import loop_warnings
from pfcore.compile.group import Group, TransformerGroup, element_groups
from pfcore.elements.machine import Machine
from pfcore.elements.winding import is_balanced_by_core_alone
from pfcore.errors import counted, listed
from pfcore.model.primitives import EARTH, Model
from pfcore.model.profile import CompiledProfile
from pfcore.network import Network
from pfcore.network.names import BusNumbers

# A machine's Z2 is 0.1 to 0.4 pu on its own rating. The margins allow for one that runs at a fraction of that rating.
_LIKE_PER_UNIT = (0.03, 1.0)
_LIKE_PER_CENT = (8.0, 40.0)
_USUAL_Z2_PU = (0.02, 1.0)
_TYPICAL_Z2_PU = 0.2
_LARGEST_MVA = 2500.0
_MAX_PATTERNS_CHECKED = 20


def model_warnings(network: Network, buses: BusNumbers, groups: dict[str, Group[Any]], model: Model) -> list[str]:
    """For the elements that are in service at the base values."""
    return [
        *_machines_in_per_unit(network, buses, model),
        *_cores_that_decide(groups.get("transformers"), buses, model),
        *loop_warnings(network, buses, groups, model, model.in_service),
    ]


def profile_warnings(network: Network, model: Model, profile: CompiledProfile) -> list[str]:
    """What a profile's values bring."""
    return [*_idle_machines(model, profile), *_loops_closed(network, model, profile)]


def _machines_in_per_unit(network: Network, buses: BusNumbers, model: Model) -> list[str]:
    # An import that assumed the impedance has put it in ohms itself.
    if not network.machines or any(each.topic == "machine_z2" for each in network.assumptions):
        return []
    found = [
        (machine, evidence)
        for machine in network.machines
        if machine.in_service and (evidence := _evidence(machine, machine.kv or model.bus_kv[buses[machine.bus]]))
    ]
    if not found:
        return []
    (first, evidence), *rest = found
    others = f" So it is with {listed(machine.name for machine, _ in rest)}." if rest else ""
    return [
        f'{first.place}: "z2_ohm" is {abs(first.z2_ohm):g} ohm, {evidence}. Is it in per unit or per cent? '
        f"Ohms are per unit times kV^2 / MVA.{others}"
    ]


def _cores_that_decide(group: Group[Any] | None, buses: BusNumbers, model: Model) -> list[str]:
    """Yyn units with an ideal core, at whose voltage there is load to earth or to a neutral.

    Those with a magnetising current warn of themselves.
    """
    if not isinstance(group, TransformerGroup):
        return []
    is_yyn = np.array(list(map(is_balanced_by_core_alone, group.layouts)))[group.layout_of]
    units = [
        unit
        for unit in itertools.compress(group.records, is_yyn)
        if unit.in_service and not (unit.magnetising_pct or unit.no_load_loss_pct) and unit.needs_its_core_stated
    ]
    if not units:
        return []
    legs, unknowns = model.legs, model.unknowns
    to_neutral = (legs.to_node == EARTH) | (unknowns.number[legs.to_node] > 3)
    loaded_kv = model.level_kv[unknowns.bus[legs.from_node[to_neutral]]]
    names = [
        unit.reference
        for unit in units
        if np.isin([model.level_kv[buses[winding.bus]] for winding in unit.windings[1:]], loaded_kv).any()
    ]
    if not names:
        return []
    return [
        f"{listed(names)}: no winding balances a zero-sequence current in the earthed star, so only the core lets "
        'load to earth return. Say core = "three_limb", as most such units are'
    ]


def _evidence(machine: Machine, kv: float) -> str | None:
    """Why its Z2 looks like a per-unit value, if it does."""
    ohm = abs(machine.z2_ohm)
    mva = max(abs(power or 0.0) for power in (machine.p_mw, machine.q_mvar))
    z_pu = ohm * mva / kv**2
    is_like_per_unit = _LIKE_PER_UNIT[0] <= ohm <= _LIKE_PER_UNIT[1]
    is_like_per_cent = _LIKE_PER_CENT[0] <= ohm <= _LIKE_PER_CENT[1]
    if (is_like_per_unit and 0 < z_pu < _USUAL_Z2_PU[0]) or (
        (is_like_per_unit or is_like_per_cent) and z_pu > _USUAL_Z2_PU[1]
    ):
        return f"which is {z_pu:.2g} pu on its {mva:g} MVA at {kv:.4g} kV, where 0.1 to 0.4 is usual"
    if is_like_per_unit and not mva and (implied_mva := _TYPICAL_Z2_PU * kv**2 / ohm) > _LARGEST_MVA:
        return f"which at {kv:.4g} kV is that of a machine of {implied_mva:,.0f} MVA"
    return None


def _idle_machines(model: Model, profile: CompiledProfile) -> list[str]:
    """A machine that is synchronised absorbs negative-sequence current whatever its output."""
    machines, steps = model.machines, np.arange(len(profile.pattern_of))
    # One that no column drives is a synchronous condenser, if it is at 0 MW.
    driven = np.flatnonzero((profile.factors[profile.factor_of[machines.p]] >= 0).any(axis=1))
    driven = driven[profile.base[machines.p[driven]] != 0]
    if not len(driven):
        return []
    element_indices = machines.element_index[driven]
    is_idle = (profile.settings(steps, machines.p[driven]) == 0) & profile.patterns[:, element_indices][
        profile.pattern_of
    ]
    if not is_idle.any():
        return []
    references = [model.labels.reference(k) for k in element_indices[is_idle.any(axis=0)]]
    return [
        f"the profile holds {listed(references)} at 0 MW at {is_idle.any(axis=1).sum():,} of "
        f"{counted(len(steps), 'step')}. A machine at 0 MW is still connected, and goes on absorbing unbalance. "
        f'If it is meant to be off then, add a column "{references[0]}.in_service"'
    ]


def _loops_closed(network: Network, model: Model, profile: CompiledProfile) -> list[str]:
    """Only a pattern that puts something into service can close a loop."""
    closing = profile.patterns[(profile.patterns & ~model.in_service).any(axis=1)]
    if not len(closing):
        return []
    buses = BusNumbers(network)
    groups = element_groups(network, buses)
    # If there is no such loop with everything on at once, there is none at any step.
    if not loop_warnings(network, buses, groups, model, np.asarray(closing.any(axis=0))):
        return []
    fullest_first = closing[np.argsort(-closing.sum(axis=1), kind="stable")]
    found = (loop_warnings(network, buses, groups, model, on) for on in fullest_first[:_MAX_PATTERNS_CHECKED])
    new = dict.fromkeys(warning for warnings in found for warning in warnings if warning not in model.warnings)
    return [f"at some steps, {warning}" for warning in new]
