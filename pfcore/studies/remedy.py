"""A remedy: pieces of work on a network, each with its cost."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

from pfcore.costs import Costs
from pfcore.errors import InputError, without_warnings
from pfcore.network import Network
from pfcore.studies.case import Result
from pfcore.studies.rephasing.changes import Change, applied

__all__ = ["Result"]

Kind = Literal["rephasing", "structures", "capacitor", "statcom", "mixed"]

RELATIVE_WEIGHTS = Costs(
    rephasing=1,
    structures=2,
    capacitor=3,
    capacitor_per_mvar=1,
    statcom=10,
    statcom_per_mva=5,
    currency="relative weight",
)
"""They only put the kinds of work in their usual order. They are not prices."""


def costs_for(net: Network, costs: Costs | Mapping[str, Any] | None) -> Costs:
    """Those given, or else the network's own, or else the relative weights."""
    if isinstance(costs, Mapping):
        return Costs(**{str(name): value for name, value in costs.items()})
    if not (costs is None or isinstance(costs, Costs)):
        raise InputError(f'"costs" must be a Costs, or a dict of its fields (it is {costs!r:.60})')
    return costs or net.costs or RELATIVE_WEIGHTS


def cost_notes(costs: Costs, kind: str, cost: float) -> Iterator[str]:
    if costs is RELATIVE_WEIGHTS:
        yield (
            f"No costs were given, so the plans are ranked by relative weights, which are not prices: "
            f"{costs.rephasing:g} to reconnect a line or move a load, {costs.structures:g} for a structure, "
            f"{costs.capacitor:g} for capacitors at one site and {costs.capacitor_per_mvar:g} for each Mvar, "
            f"{costs.statcom:g} for a STATCOM and {costs.statcom_per_mva:g} for each MVA."
        )
    elif math.isnan(cost):
        yield f'The costs give no price for some of the work in the "{kind}" plan, so it is listed last.'


def price(*prices_and_amounts: tuple[float | None, float]) -> float:
    """NaN if none of the prices is known."""
    known = [each * amount for each, amount in prices_and_amounts if each is not None]
    return sum(known) if known else math.nan


@dataclass(frozen=True, eq=False)
class Measure:
    """One piece of work, which can be done whatever others are."""

    kind: Kind
    short: str
    description: str
    element: str
    bus: str
    cost: float
    apply: Callable[[Network], Network]
    size_mva: float = 0.0


Remedy = tuple[Measure, ...]


def with_remedy(net: Network, remedy: Iterable[Measure]) -> Network:
    with without_warnings():
        for measure in remedy:
            net = measure.apply(net)
    return net


def kind_of(remedy: Remedy) -> Kind:
    kinds = {measure.kind for measure in remedy}
    return kinds.pop() if len(kinds) == 1 else "mixed"


def cost_of(remedy: Remedy) -> float:
    return sum((measure.cost for measure in remedy), 0.0)


def rephasing_remedy(changes: Iterable[Change], costs: Costs) -> Remedy:
    cost = price((costs.rephasing, 1))
    return tuple(
        Measure("rephasing", each._short, str(each), each.element, each._tap, cost, partial(applied, changes=(each,)))
        for each in changes
    )
