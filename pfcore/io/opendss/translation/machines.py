"""Induction machines."""

from pfcore.elements.motor import Motor
from pfcore.io.opendss.classes.machines import IndMach012
from pfcore.io.opendss.lexer import ScriptError
from pfcore.io.opendss.translation.parts import Parts

# The slip at rated voltage is about Rr P. At 0.9 pu it is a quarter more, and the reactances add to it.
_SLIP_MARGIN = 1.5


def add_induction_machine(machine: IndMach012, parts: Parts) -> None:
    if machine.phases != 3 or (machine.opened and not machine.is_wholly_open):
        raise ScriptError("only a machine with three phases, all closed or all open, is supported")
    if machine.slipoption == "fixedslip":
        raise ScriptError('"slipoption=fixedslip" is not supported. Give the "kw" that it draws')
    if _SLIP_MARGIN * machine.purr * abs(machine.kw) / machine.kva > machine.maxslip:
        parts.warning('its slip may pass "maxslip", where OpenDSS holds it. Here it still draws its "kw"', machine)
    (bus, nodes), columns = parts.terminals[machine][0], parts.columns
    shape = columns.shape_of(machine)
    motor = parts.add(
        Motor,
        machine,
        bus=bus,
        nodes=nodes,
        kv=machine.kv,
        p_mw=machine.kw / 1000,
        rating_mva=machine.kva / 1000,
        rs_pu=machine.purs,
        xs_pu=machine.puxs,
        rr_pu=machine.purr,
        xr_pu=machine.puxr,
        xm_pu=machine.puxm,
        shape=columns.multiplier(shape) if shape and not shape.useactual else None,
        in_service=machine.enabled and not machine.opened,
    )
    if shape and shape.useactual:
        columns.values[f"motor.{motor.name}.p_mw"] = columns.sampled(shape, shape.y) / 1000
