"""The explanations that are weighed: their priors, and how to say them to an engineer."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from pfcore.arrays import FloatArray
from pfcore.phase_names import spelt
from pfcore.studies.diagnosis.unknowns import Unknowns
from pfcore.studies.rephasing.changes import Change

# The standard deviation of each real part: in any network, and under the explanation that names it.
KAPPA_USUAL, KAPPA_ALL_LOADS, KAPPA_ONE_LOAD = 0.01, 0.03, 0.10
E2_USUAL_PU, E2_UPSTREAM_PU = 0.0003, 0.004
GEOMETRY_USUAL = 0.07
EXPONENT_USUAL = 0.6
# For a fit that allows anything.
KAPPA_LOOSE, GEOMETRY_LOOSE = 0.05, 0.7

WITH_SOURCE = 0.25
"""The prior of a cause together with the source, against that of the cause alone."""
OTHER_PAIRS = 0.3
"""Any other pair's prior is this times the product of its causes'."""
METER_ODDS = 0.01
"""Of one wrong labelling of a meter's phases, or of its being at any other bus."""

_OTHER_PRIOR = 0.01
_SLIGHT_PCT = 0.02
_MAX_OF_A_FAMILY = {"load": 40, "line": 120, "connection": 40}


class Cause(NamedTuple):
    name: str
    family: str
    description: str
    check: str
    """What to do on site."""
    prior: float = 1.0
    column: int = -1
    """In theta: the first of a load's two, or a change's."""
    element: str = ""


NONE = Cause(
    "none",
    "none",
    "nothing but the usual errors of the meters and the model",
    "Compare a meter with a reference on another voltage transformer.",
)
LOADS = Cause(
    "loads", "loads", "all the loads are a little unbalanced", "Read P and Q for each phase at the largest loads."
)
SOURCE = Cause(
    "source", "source", "unbalance comes from upstream", "Record the three line voltages at the supply point."
)
OTHER = Cause(
    "other",
    "other",
    "something that is not on the list, or several causes at once",
    "Check the clocks, each meter's bus and fuses, the switching state, and capacitor banks for a lost phase.",
    _OTHER_PRIOR,
)


def single_causes(unknowns: Unknowns, reach_pct: FloatArray) -> tuple[list[Cause], list[str]]:
    """With notes on what is left out. `reach_pct` is the most that one unit of each unknown moves any bus's u.

    The families share the prior equally, and so do the members of each.
    """
    names = unknowns.case.network.phase_names
    found = [
        (reach_pct[2 * at] * KAPPA_ONE_LOAD, _of_load(load, 2 * at)) for at, (_, load) in enumerate(unknowns.loads)
    ]
    changes = enumerate(unknowns.changes, unknowns.of_changes.start)
    found += [(reach_pct[column], _of_change(change, column, names)) for column, change in changes]
    causes, counts, slight, surplus = [], Counter[str](), 0, 0
    for reach, cause in sorted(found, key=lambda pair: -pair[0]):
        if reach < _SLIGHT_PCT:
            slight += 1
        elif counts[cause.family] == _MAX_OF_A_FAMILY[cause.family]:
            surplus += 1
        else:
            counts[cause.family] += 1
            causes.append(cause)
    causes = [
        NONE,
        *([LOADS] if len(unknowns.loads) > 1 else []),
        *([SOURCE] if unknowns.supplies else []),
        *sorted(causes, key=lambda c: c.column),
    ]
    counts = Counter(cause.family for cause in causes)
    notes = (
        [f"Left out, as too slight to move any bus by {_SLIGHT_PCT:g} % VUF: {slight:,} of the explanations."]
        if slight
        else []
    )
    if surplus:
        notes.append(f"Left out, since others of their kind would have more effect: {surplus:,} of the explanations.")
    return [*(cause._replace(prior=1 / len(counts) / counts[cause.family]) for cause in causes), OTHER], notes


def _of_load(load: object, column: int) -> Cause:
    name, bus = getattr(load, "name"), getattr(load, "bus")  # noqa: B009
    check = f"Read P and Q for each phase of load {name}, at bus {bus}."
    return Cause(f"load.{name}", "load", f"load {name} is unbalanced", check, column=column, element=f"load.{name}")


def _of_change(change: Change, column: int, names: tuple[str, str, str]) -> Cause:
    kind, _, name = change.element.partition(".")
    before, after = spelt(change.from_phases, names), spelt(change.to_phases, names)
    if change.move in ("roll", "swap"):
        family = "line"
        words = f"on line {name}, the conductors recorded as {before} carry {after}"
        check = f"Check on a tower of line {name} which phase is in each position."
    else:
        family, subject = "connection", f"{'spur' if kind == 'lateral' else kind.replace('_', ' ')} {name}"
        words = f"{subject} is connected to {after}, not to {before}"
        check = f"Check which phases feed {subject}."
    return Cause(change._short, family, words, check, column=column, element=change.element)


def mislabelled(meter: str, order: str, names: tuple[str, str, str]) -> Cause:
    words = f"the inputs {spelt('abc', names)} of the meter at {meter} are on phases {spelt(order, names)}"
    return Cause(
        f"meter.{meter} {order}", "meter", words, f"Check the phasing of the meter's leads at {meter}.", METER_ODDS
    )


def misplaced(meter: str, bus: str, prior: float, *, swapped: bool) -> Cause:
    if swapped:
        name, words = (
            f"meters.{meter} and {bus} swapped",
            f"the readings of {meter} and {bus} are under each other's names",
        )
    else:
        name, words = f"meter.{meter} at {bus}", f"the readings named {meter} come from bus {bus}"
    return Cause(name, "meter", words, f"Check which voltage transformer the readings named {meter} come from.", prior)


def vt_offset_pct(vt_class: float) -> float:
    """The standard deviation of each part of the false u that three voltage transformers of this class give.

    Each errs evenly within its limits of ratio, in %, and of angle, in centiradians (IEC 61869-3).
    """
    angle_crad = np.interp(vt_class, [0, 0.1, 0.2, 0.5, 1.0, 3.0, 6.0], [0, 0.15, 0.3, 0.6, 1.2, 3.5, 7.0])
    return float(np.sqrt((vt_class**2 + angle_crad**2) / 18))
