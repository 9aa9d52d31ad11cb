"""The best plan of each kind, one after another."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pfcore.costs import Costs
from pfcore.errors import ConvergenceError
from pfcore.studies.options import rephasing
from pfcore.studies.options.checking import Checked, Setting
from pfcore.studies.options.option import Option
from pfcore.studies.remedy import rephasing_remedy
from pfcore.studies.rephasing.rephase import NO_OUTAGE_NOTE
from pfcore.studies.rephasing.result import Rephasing
from pfcore.studies.stages import Meter
from pfcore.studies.verdicts import FAIL

FAR_INSIDE_SHARE = 0.75
# Without a limit, no lower VUF is worth any work.
_NEGLIGIBLE_PCT = 0.1


class Found(NamedTuple):
    """What one search gave: any of these."""

    option: Option | None = None
    rephasing: Rephasing | None = None
    checked: Checked | None = None
    note: str = ""
    warning: str = ""


def proposals(
    setting: Setting, costs: Costs, max_changes: int | None, lines: list[str], meter: Meter
) -> Iterator[Found]:
    """`lines` are the critical ones, the worst first."""
    judgement = setting.judgement
    share = np.fmax(judgement.share, judgement.share_in_outages if judgement.firm else np.nan)
    if max_changes == 0:
        yield Found(rephasing=rephasing.no_change(setting, "No change was allowed."))
    elif judgement.outcome == FAIL:
        yield from _cures(setting, costs, max_changes, lines, meter)
    elif share <= FAR_INSIDE_SHARE:
        why = f"Nothing is proposed, since no bus that was judged is above {FAR_INSIDE_SHARE:.0%} of its limit."
        why = why.replace("%", " %")
        yield Found(rephasing=rephasing.no_change(setting, why), note=why)
    elif np.isnan(share) and judgement.worst_pct < _NEGLIGIBLE_PCT:
        why = f"Nothing is proposed, since the VUF is under {_NEGLIGIBLE_PCT:g} % everywhere."
        yield Found(rephasing=rephasing.no_change(setting, why), note=why)
    else:
        found = rephasing.improvement(setting, max_changes, meter.part(0, 0.6, "Searching for changes of phasing"))
        plan = Checked(setting, rephasing_remedy(found.changes, costs)) if found.changes else None
        yield _of_rephasing(found, plan, meter.part(0.6, 1, "Checking the changes in the outages"))


def _of_rephasing(found: Rephasing, plan: Checked | None, meter: Meter) -> Found:
    if plan is None:
        return Found(rephasing=found)
    plan.solve_outages(meter)
    notes = tuple(note for note in found.notes if not (plan.setting.outages and note == NO_OUTAGE_NOTE))
    return Found(Option(plan, notes), found, plan)


def _cures(setting: Setting, costs: Costs, max_changes: int | None, lines: list[str], meter: Meter) -> Iterator[Found]:
    found = None
    try:
        found, plan = rephasing.cure(
            setting, max_changes, costs, meter.part(0, 0.2, "Searching for changes of phasing")
        )
        yield _of_rephasing(found, plan, meter.part(0.2, 0.3, "Checking the changes in the outages"))
    except ConvergenceError as error:
        yield Found(warning=f"the search for a remedy stopped: {error}")
