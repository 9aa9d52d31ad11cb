"""From a case's neutral tables to a network."""

import numpy as np

from pfcore.errors import InputError
from pfcore.io.case import assumptions, clocks, stored
from pfcore.io.case.draft import Draft, tidy
from pfcore.io.case.lines import add_branches
from pfcore.io.case.loads import add_loads, add_shunts
from pfcore.io.case.machines import add_machines
from pfcore.io.case.tables import Case
from pfcore.io.case.transformers import add_transformers
from pfcore.io.options import ReadOptions
from pfcore.network import Network

_UNUSUAL = "Some values would be unusual in real plant, as those of equivalents often are. `pfcore check` lists them."


def to_network(case: Case, options: ReadOptions) -> Network:
    """The case is used up. The network's notes say what was assumed, and how well a stored solution is reproduced."""
    case.check()
    if not case.buses:
        raise InputError("it has no buses", case.origin)
    try:
        with np.errstate(all="ignore"):
            net = _mapped(case, options)
    except ArithmeticError:
        raise InputError("a rating, voltage or ratio is zero, or a number is far too large", case.origin) from None
    # The format fixes the units, so what looks like a slip in a typed network is seldom one here.
    if len(case.buses) <= stored.MAX_SOLVED_BUSES and any(net.find_warnings()):
        return net.model_copy(update={"notes": (*net.notes, _UNUSUAL)})
    return net


def _mapped(case: Case, options: ReadOptions) -> Network:
    frequency_hz = case.frequency_hz or options.frequency_hz
    if frequency_hz is None:
        case.assume(assumptions.FREQUENCY)
    draft = Draft(case, frequency_hz or assumptions.FREQUENCY_HZ)
    # These two need the file's own angles, before the vector groups add theirs.
    stored.settle_converters(case)
    is_solved = case.is_solved and any(bus.in_service for bus in case.buses.values())
    check = stored.balance_note(case) if is_solved and len(case.buses) > stored.MAX_SOLVED_BUSES else None

    for bus in case.buses.values():
        if (
            draft.add(
                "buses", bus.place, {"name": bus.name, "kv": bus.kv, "label": (bus.label and tidy(bus.label)) or None}
            )
            != bus.name
        ):
            case.refuse(bus.place, f"{bus.name!r:.60} cannot name a bus, or differs from another only in letter case")
    for field, records in case.records.items():
        for place, record in records:
            draft.add(field, place, record)
    lags = clocks.walk(case)
    add_branches(draft)
    add_transformers(draft)
    slack_lags = add_machines(draft, lags, reactive_limits=options.reactive_limits)
    add_loads(draft)
    add_shunts(draft)
    net = draft.network()

    if is_solved and check is None:
        found = {bus: lags.find(bus) for bus in case.buses}
        added_deg = {bus: 30.0 * (lag - slack_lags.get(island, 0)) for bus, (island, lag) in found.items()}
        check = stored.comparison_note(case, net, added_deg)
    return net.model_copy(update={"notes": (*net.notes, check)}) if check else net
