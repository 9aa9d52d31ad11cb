"""The multiples of 30 degrees that vector groups add to a balanced case.

A balanced file often leaves them out, since they do not change its flows. They do turn negative sequence, so they are
put back: each bus gets a lag, by walking the transformers from the most certain to the least.
"""

from collections import defaultdict
from typing import NamedTuple

from pfcore.errors import warn
from pfcore.io.case import assumptions
from pfcore.io.case.lags import Lags
from pfcore.io.case.tables import Case, TransformerRow, WindingRow


class Missing(NamedTuple):
    """The steps that the file's angle lacks on one winding."""

    doubt: int
    """0: just these. 1 and 2: these, or any others that are even, or odd. 3: any."""
    steps: int


def is_odd(first: WindingRow, winding: WindingRow) -> bool:
    """Whether their connections need an odd clock number."""
    return (first.connection or "Y").startswith("Y") != (winding.connection or "Y").startswith("Y")


def walk(case: Case) -> Lags:
    """Add the missing steps to each winding's `lag_deg`. The sets of the result are the case's islands."""
    lags, buses = _joined_by_branches(case), case.buses
    pairs = [(_missing(case, row, winding), row, winding) for row in case.transformers for winding in row.windings[1:]]
    idle = []
    for missing, row, winding in sorted(pairs, key=lambda pair: pair[0].doubt):
        first = row.windings[0]
        if not (row.in_service and all(each.closed and buses[each.bus].in_service for each in (first, winding))):
            idle.append((missing, row, winding))
            continue
        steps = lags.join(first.bus, winding.bus, missing.steps)
        if _allows(missing, steps):
            winding.lag_deg += 30 * steps
        else:
            case.refuse(
                row.place,
                f'transformer "{row.name}" closes a loop whose vector groups do not fit: it would shift bus '
                f'"{winding.bus}" by {30 * (missing.steps % 12)} degrees, and the other way round gives {30 * steps}',
            )
    for missing, row, winding in idle:
        (root, lag), (other_root, other_lag) = lags.find(row.windings[0].bus), lags.find(winding.bus)
        fits = root == other_root and _allows(missing, other_lag - lag)
        winding.lag_deg += 30 * (other_lag - lag if fits else missing.steps)
    # With its first winding open, the other two may still join their buses.
    of_row = defaultdict(list)
    for missing, row, winding in idle:
        if row.in_service and winding.closed and buses[winding.bus].in_service:
            of_row[id(row)].append((winding.bus, missing.steps))
    for (one, steps), (other, other_steps) in (both for both in of_row.values() if len(both) == 2):
        lags.join(one, other, other_steps - steps)
    if not case.problems:
        _warn_of_open_loops(case)
    return lags


def _warn_of_open_loops(case: Case) -> None:
    """Clock numbers that the file's own power flow counts are kept, even where they do not add up round a loop."""
    stated = [
        (row, winding, steps)
        for row in case.transformers
        for winding in row.windings[1:]
        if row.in_service and winding.connection and winding.closed and row.windings[0].closed
        if (steps := (winding.lag_deg - row.windings[0].lag_deg) / 30) % 1 == 0
    ]
    if not any(steps for *_, steps in stated):
        return
    lags = _joined_by_branches(case)
    for row, winding, steps in stated:
        if lags.join(row.windings[0].bus, winding.bus, int(steps)) != steps % 12:
            case.notes.append(
                f'{row.place}: transformer "{row.name}" closes a loop whose clock numbers do not add up. They are '
                "kept, and drive a large current round it."
            )
            warn(f"{case.origin}: {case.notes[-1]}")
            return


def _joined_by_branches(case: Case) -> Lags:
    lags, buses = Lags(), case.buses
    for branch in case.branches:
        if branch.conducts and buses[branch.from_bus].in_service and buses[branch.to_bus].in_service:
            lags.join(branch.from_bus, branch.to_bus)
    return lags


def _allows(missing: Missing, steps: int) -> bool:
    return (steps - missing.steps) % (12, 2, 2, 1)[missing.doubt] == 0


def _missing(case: Case, row: TransformerRow, winding: WindingRow) -> Missing:
    first = row.windings[0]
    in_file = round((winding.lag_deg - first.lag_deg) / 30) % 12
    fits = in_file % 2 == is_odd(first, winding)
    if case.is_three_phase:
        if not fits and winding.connection:
            case.assume(assumptions.NO_CLOCK, f"transformer.{row.name}")
        return Missing(0, 0)
    if winding.clock is not None:
        # An angle that is nearer the clock number than zero holds the vector group's shift already.
        return Missing(0, 0 if fits and in_file else winding.clock)
    if winding.connection is None or not row.connections_are_certain:
        return Missing(3, 0)
    if fits:
        return Missing(1, 0)
    case.assume(assumptions.CLOCK, f"transformer.{row.name}")
    return Missing(2, 1 if winding.kv <= first.kv else -1)
