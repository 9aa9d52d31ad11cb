"""How often each plan of a study meets the limits, over the networks that the meters allow."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from pfcore.errors import PfcoreError, without_warnings
from pfcore.limits import Limit
from pfcore.network import Network
from pfcore.powerflow import Progress
from pfcore.studies.case import Case
from pfcore.studies.diagnosis.result import Diagnosis
from pfcore.studies.verdicts import FAIL, assess_case

AS_BUILT = "as built"
DRAWS = 20
CHANCES_NOTE = (
    f"The options were designed on the network as recorded. Each chance is the share of {DRAWS} networks, drawn to "
    "agree with the meters, in which the intact network is solved at every step and breaks no limit. Loads whose "
    "unbalance drifts are not drawn, so the chances are on the high side."
)


def chances(
    diagnosis: Diagnosis,
    case: Case,
    plans: Sequence[Callable[[Network], Network]],
    limits: tuple[Limit, ...],
    buses: list[str] | None,
    progress: Progress,
) -> pd.DataFrame:
    """A row for the network as built, then one for each plan, by its number. Every figure is from full power flows."""
    worst_pct, shares, meets = np.full((3, DRAWS, 1 + len(plans)), np.nan)
    for draw, drawn in enumerate(diagnosis._draw(DRAWS, case.profile)):
        for column, plan in enumerate([lambda net: net, *plans]):
            try:
                with without_warnings():
                    net = plan(drawn)
                    steps = net.profile if case.profile is not None else None
                    result = Case.of(net, steps, list(case.bus_names), **case.solver_options).solve()
                    verdict = assess_case(result, limits, buses=buses)
            except PfcoreError:
                continue
            worst_pct[draw, column] = verdict.worst_vuf_pct
            shares[draw, column] = verdict.share if limits else verdict.worst_vuf_pct
            meets[draw, column] = verdict.outcome != FAIL and not verdict.failed_steps
        progress(draw + 1, DRAWS)
    spread = pd.DataFrame(worst_pct).quantile([0.5, 0.05, 0.95]).to_numpy()
    columns = {
        "chance_pct": 100 * (meets == 1).mean(axis=0) if limits else np.nan,
        **dict(zip(("worst_pct", "worst_low_pct", "worst_high_pct"), spread, strict=True)),
        "harm_pct": 100 * (~(shares <= shares[:, :1] * (1 + 1e-9)) & ~np.isnan(shares[:, :1])).mean(axis=0),
    }
    return pd.DataFrame(columns, pd.Index([AS_BUILT, *range(len(plans))], name="option"))
