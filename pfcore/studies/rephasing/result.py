"""The result of the search."""

import numbers
from collections.abc import Sequence
from functools import cached_property

import pandas as pd

from pfcore.display import notebook_html
from pfcore.errors import InputError, without_warnings
from pfcore.internal import internal
from pfcore.network import Network
from pfcore.studies.rephasing.changes import Change, applied, structures_needed
from pfcore.studies.rephasing.evaluator import Confirmed
from pfcore.studies.rephasing.selection import Best
from pfcore.studies.verdicts import Judgement
from pfcore.worst import worst_position


@internal("built", "kept_buses")
class Rephasing:
    """A plan of changes, and the best plans of every other size. Each VUF here comes from a full power flow."""

    def __init__(
        self,
        built: Network,
        buses: pd.Index,
        best: Sequence[Best],
        chosen: int,
        proven: bool,
        limit_pct: float | None,
        notes: tuple[str, ...],
        warnings: tuple[str, ...],
    ) -> None:
        self.built, self.kept_buses, self._best, self._warnings = built, buses, best, warnings
        before, after = best[0].plan, best[chosen].plan
        self.changes: tuple[Change, ...] = after.changes
        """What to do. It is empty if no change helps, or none is needed."""
        self.structures = structures_needed(built, after.changes)
        """The number of transposition structures that they take. Whole lines, loads and laterals take none."""
        self.before_pct = before.worst_pct
        """The worst VUF as built, over the buses, steps and outages that count."""
        self.after_pct = after.worst_pct
        """The same with the changes made."""
        self.vuf_pct = pd.DataFrame({"before_pct": before.vuf_pct, "after_pct": after.vuf_pct}, buses)
        """The same for each bus."""
        self.judgement: Judgement | None = after.judgement if after.judgement.intact.limits else None
        """The verdicts with the changes made, intact and in each outage; None without a limit."""
        self.proven = proven
        """Whether the search ruled out every other plan, as far as a linear model of the changes can."""
        self.limit_pct = limit_pct
        """The VUF that was to be met, if one figure was given."""
        self.notes = notes
        """What the search covered."""
        self.warnings: tuple[str, ...] = (*before.warnings, *warnings, *_new_warnings(before, after))
        """What deserves a look. Each was also issued as a `PfcoreWarning`."""

    @cached_property
    def network(self) -> Network:
        """The network with the changes made."""
        with without_warnings():
            return applied(self.built, self.changes)

    @property
    def meets_limit(self) -> bool | None:
        """Whether every bus, step and outage was judged, and is within its limit; None without a limit."""
        return None if self.judgement is None else self.judgement.passed

    @cached_property
    def trade_off(self) -> pd.DataFrame:
        """A row for each number of changes allowed, from 0, with the best plan found."""
        rows = [
            {
                "worst_vuf_pct": plan.worst_pct,
                "worst_bus": self.kept_buses[worst_position(plan.vuf_pct)],
                "proven": proven,
                "plan": ", ".join(change._short for change in plan.changes),
                "structures": structures_needed(self.built, plan.changes),
            }
            | ({} if self.judgement is None else {"verdict": plan.judgement.outcome})
            for plan, _, proven in self._best
        ]
        return pd.DataFrame(rows).rename_axis("changes")

    def plan(self, changes: int) -> "Rephasing":
        """The best plan with at most this many changes: a row of `trade_off`."""
        if not (isinstance(changes, numbers.Integral) and 0 <= changes < len(self._best)):
            raise InputError(f"the search has plans for 0 to {len(self._best) - 1} changes, not for {changes!r}")
        rest = self._best[changes].is_proven, self.limit_pct, self.notes, self._warnings
        return Rephasing(self.built, self.kept_buses, self._best, changes, *rest)

    def __repr__(self) -> str:
        plan = ", ".join(change._short for change in self.changes) or "no change"
        proof = "no better plan of this kind" if self.proven else "the best found"
        return f"<Rephasing: worst VUF {self.before_pct:.3f} % to {self.after_pct:.3f} % by {plan} ({proof})>"

    def _repr_html_(self) -> str:
        return notebook_html(self, self.trade_off, (*map(str, self.changes), *self.notes, *self.warnings))


def _new_warnings(before: Confirmed, after: Confirmed) -> list[str]:
    return [f"after the changes, {warning}" for warning in after.warnings if warning not in before.warnings]
