"""What each change of a plan is worth, and how much margin the plan keeps when the data are a little off.

Both come from full power flows, at the steps that bind the plan.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pfcore.arrays import FloatArray
from pfcore.model import changes
from pfcore.model.primitives import Model, Quantity, Role
from pfcore.powerflow import Progress
from pfcore.solver.parameters import Background, InputParameter, Parameter
from pfcore.studies.case import Case
from pfcore.studies.options.checking import Checked
from pfcore.studies.remedy import with_remedy
from pfcore.studies.screening import Critical, Standing, highest

DRAWS, LENGTH_SD, LOAD_SHARE_SD, BACKGROUND_SD_PU = 20, 0.05, 0.02, 0.0005
_MAX_STEPS = 8
ERRORS_NOTE = (
    f"The margin with errors is the least in {DRAWS} draws, solved at the steps that bind the plan. Their standard "
    f"deviations are {100 * LENGTH_SD:g} % for each line's length, {100 * LOAD_SHARE_SD:g} % for each phase of each "
    f"load, and {100 * BACKGROUND_SD_PU:g} % VUF for each part of the supply's own unbalance."
)


@dataclass(frozen=True, eq=False)
class _Lengths(Parameter):
    """Each line longer by its own share. Circuits on the same towers go by the first of them."""

    longer: FloatArray

    def changed(self, model: Model, amount: float) -> Model:
        blocks = list(model.blocks)
        for k, own in enumerate(blocks):
            if own.role in (Role.SERIES, Role.CHARGING) and own.mna_ohm is None:
                factor = 1 + amount * self.longer[own.element_index[:, 0], None, None]
                blocks[k] = replace(own, matrix=own.matrix * (factor if own.role == Role.CHARGING else 1 / factor))
        return replace(model, blocks=tuple(blocks))


@dataclass(frozen=True, eq=False)
class _LoadShares(InputParameter):
    """Each leg of each load higher by its own share."""

    higher: FloatArray

    def weights(self, model: Model) -> FloatArray:
        legs, weights = model.legs, np.zeros(len(model.settings.value))
        is_demand = model.labels.is_demand[legs.element_index] & (legs.element_index != changes.NO_ELEMENT)
        weights[legs.p[is_demand]] = weights[legs.q[is_demand]] = self.higher[: is_demand.sum()]
        return weights


def _with_errors(case: Case, draw: int) -> Case:
    """A draw is the same for every plan, so that their margins can be compared."""
    model = case.model
    of_lines, of_loads, of_supplies = map(np.random.default_rng, np.random.SeedSequence(draw).spawn(3))
    longer = np.zeros(len(model.in_service))
    lines = model.first_index["line"] + np.arange(len(case.network.lines))
    longer[lines] = of_lines.normal(0, LENGTH_SD, len(lines))
    errors: list[Parameter] = [_Lengths(longer), _LoadShares(of_loads.normal(0, LOAD_SHARE_SD, len(model.legs.p)))]
    supplies = [blocks.element_index[:, 0] for blocks in model.blocks if blocks.role in (Role.SOURCE, Role.SLACK)]
    has_background = model.settings.element_index[model.settings.quantity == Quantity.BACKGROUND]
    for supply in np.intersect1d(np.concatenate(supplies), has_background).tolist():
        errors.append(Background(supply, complex(*of_supplies.normal(0, BACKGROUND_SD_PU, 2))))
    return case.changed(*((error, 1.0) for error in errors))


def _binding_steps(standing: Standing) -> Critical:
    return {step: standing.critical.get(step) for step in standing.binding_steps(_MAX_STEPS)}


def margins_pct(plan: Checked, progress: Progress) -> tuple[float, float]:
    """The least that a limit exceeds its statistic by, in the states that count: as modelled, and in the worst draw."""
    setting = plan.setting
    if not setting.limits:
        return np.nan, np.nan

    def margin_pct(standing: Standing, state: int) -> float:
        margins = (1 - standing.shares) * setting.yardstick.limits_pct(outage=state > 0)
        return float(np.fmin.reduce(margins, axis=None, initial=np.inf))

    states = [0]
    if setting.judgement.firm and plan.verdicts:
        states.append(min(plan.verdicts, key=lambda state: margin_pct(plan.standings[state], state)))
    as_modelled, with_errors = list[float](), list[float]()
    for state in states:
        critical = _binding_steps(plan.standings[state])
        case = plan.case.at_steps(list(critical)).without(*setting.out_in(plan.case, state))
        margins = []
        for draw in range(DRAWS + 1):
            result = (_with_errors(case, draw - 1) if draw else case).try_solve(1)
            margins.append(margin_pct(setting.yardstick.screened(result, critical, outage=state > 0), state))
            progress(len(as_modelled) * DRAWS + draw, len(states) * DRAWS)
        exact, *drawn = margins
        as_modelled.append(margin_pct(plan.standings[state], state))
        # Taps may rest elsewhere at these steps alone, so it is the loss of margin that counts.
        with_errors.append(as_modelled[-1] - max(0.0, exact - min(drawn)) if np.isfinite(drawn).all() else -np.inf)
    least = min(as_modelled), min(with_errors)
    return (least[0], least[1] if np.isfinite(least[1]) else np.nan) if np.isfinite(least[0]) else (np.nan, np.nan)


def gains(plan: Checked) -> pd.DataFrame:
    """A row for each measure: how much higher the VUF of the intact network is if that one alone is left out."""
    setting, yardstick = plan.setting, plan.setting.yardstick
    steps = sorted(setting.critical[0] | plan.standings[0].critical) if setting.is_screened else None

    def highest_pct(case: Case) -> FloatArray:
        result = (case if steps is None else case.at_steps(steps)).try_solve(1)
        every = dict.fromkeys(range(case.steps) if steps is None else steps)
        return yardstick.screened(result, every, outage=False).vuf_pct

    is_alone = len(plan.remedy) == 1
    with_all = plan.standings[0].vuf_pct if is_alone else highest_pct(plan.case)
    ceiling_pct, rows = np.fmin.reduce(yardstick.limits_pct(outage=False)), []
    for measure in plan.remedy:
        if is_alone:
            without = setting.built[0].vuf_pct
        else:
            others = (each for each in plan.remedy if each is not measure)
            without = highest_pct(setting.case_of(with_remedy(setting.case.network, others)))
        relief = np.nan_to_num((without - with_all) / ceiling_pct, nan=-np.inf)
        in_breach = without > ceiling_pct
        bus = int(np.where(in_breach, relief, -np.inf).argmax() if in_breach.any() else relief.argmax())
        rows.append(
            {
                "change": measure.short,
                "description": measure.description,
                "element": measure.element,
                "bus": measure.bus,
                "cost": measure.cost,
                "gain_pct": highest(without) - highest(with_all),
                "helps_most_at": yardstick.names[bus],
                "gain_there_pct": without[bus] - with_all[bus],
            }
        )
    return pd.DataFrame(rows, pd.RangeIndex(1, len(rows) + 1, name="number"))
