"""The limits that have a name, and the ways in which a caller can choose limits."""

import math
import numbers
from collections.abc import Iterable, Mapping
from types import MappingProxyType
from typing import Any

from pfcore.errors import InputError, did_you_mean, listed
from pfcore.limits import Limit
from pfcore.network import Network

LimitChoice = Limit | str | float | Iterable["LimitChoice"]

_AUPEC = "as quoted by Paranavithana, Perera and Sutanto (AUPEC 2006)"
_VICTORIA = f"Victorian Electricity Distribution Code (2002), {_AUPEC}"
# A band includes its upper edge, but this code puts 100 kV itself in the band above.
_JUST_UNDER_100_KV = 99.999


def _australian(band: str, max_pct: float, **edges: float) -> Limit:
    source = f"Australian National Electricity Code (2004), S5.1a.7, {_AUPEC}"
    fields: dict[str, Any] = {"max_pct": max_pct, "window_minutes": 30, "average": "mean", "source": source, **edges}
    return Limit(name=f"Australia 2004, {band}", **fields)


LIMITS: Mapping[str, tuple[Limit, ...]] = MappingProxyType(
    {
        "en-50160": (
            Limit(
                name="EN 50160",
                max_pct=2,
                window_minutes=10,
                percentile=95,
                period_hours=168,
                source="EN 50160:2010, as summarised in Schneider Electric's note 7EN72-0197-01",
            ),
        ),
        "australia-2004": (
            _australian("up to 10 kV", 2.0, up_to_kv=10),
            _australian("10 to 100 kV", 1.3, above_kv=10, up_to_kv=_JUST_UNDER_100_KV),
            _australian("from 100 kV", 0.5, above_kv=_JUST_UNDER_100_KV),
        ),
        "victoria-2002": (
            Limit(name="Victoria 2002", max_pct=1, percentile=100 * 25 / 30, period_hours=0.5, source=_VICTORIA),
            Limit(name="Victoria 2002, excursions", max_pct=2, source=_VICTORIA),
        ),
        "nema-mg-1": (
            Limit(
                name="NEMA MG 1",
                max_pct=1,
                index="lvur",
                source="NEMA MG 1, from secondary sources: a motor must be derated above this",
            ),
        ),
        "ansi-c84.1": (
            Limit(
                name="ANSI C84.1",
                max_pct=3,
                index="lvur",
                source="ANSI C84.1, from secondary sources: it is set for the meter, with the customer's load off",
            ),
        ),
    }
)
"""Each name stands for all the rules of one document."""


def chosen_limits(choice: LimitChoice) -> tuple[Limit, ...]:
    """From a `Limit`, the name of one of `LIMITS`, a VUF in %, or a list of these."""
    chosen: dict[str, Limit] = {}
    problems: list[str] = []
    is_list = isinstance(choice, Iterable) and not isinstance(choice, str | Limit)
    for item in choice if is_list else [choice]:  # type: ignore[union-attr]
        try:
            for limit in _limits_of(item):
                if chosen.setdefault(limit.name.casefold(), limit) != limit:
                    problems.append(f'two different limits are named "{limit.name}"')
        except InputError as error:
            problems += error.problems
    if problems:
        raise InputError(problems)
    return tuple(chosen.values())


def limits_for(net: Network, limits: LimitChoice | None) -> tuple[Limit, ...]:
    """Those chosen, or else the network's own."""
    return net.limits if limits is None else chosen_limits(limits)


def limits_asked(net: Network, limit_pct: float | None, limits: LimitChoice | None) -> tuple[Limit, ...]:
    """For a study that takes one VUF in % or a choice of limits, and cannot do without."""
    if limit_pct is not None:
        if limits is not None:
            raise InputError('give "limit_pct" or "limits", not both')
        if not (isinstance(limit_pct, numbers.Real) and not isinstance(limit_pct, bool) and 0 < limit_pct < math.inf):
            raise InputError(f'"limit_pct" must be a VUF in %, above 0 (it is {limit_pct!r:.60})')
    if chosen := limits_for(net, limits if limit_pct is None else limit_pct):
        return chosen
    raise InputError(
        "no limit is given, and the network has none of its own. No figure is safe everywhere: "
        f"give a VUF in %, a Limit, or one of {listed(LIMITS, most=len(LIMITS))}"
    )


def limits_in(limits: Iterable[Limit], *, outage: bool) -> tuple[Limit, ...]:
    """Those that hold in an outage, or in the intact network. If none is set for that state, the others serve."""
    limits = tuple(limits)
    return tuple(limit for limit in limits if limit.applies_to != ("intact" if outage else "outages")) or limits


def names_outages(limits: Iterable[Limit]) -> bool:
    """Whether any of the limits says that it must hold in outages."""
    return any(limit.applies_to in ("outages", "both") for limit in limits)


def _limits_of(item: Any) -> tuple[Limit, ...]:
    if isinstance(item, Limit):
        return (item,)
    if isinstance(item, str):
        by_key = {_key(name): limits for name, limits in LIMITS.items()}
        if _key(item) not in by_key:
            known = listed(LIMITS, most=len(LIMITS))
            raise InputError(f"there is no limit {item!r:.60}.{did_you_mean(item, LIMITS)} The named limits: {known}")
        return by_key[_key(item)]
    if isinstance(item, numbers.Real) and not isinstance(item, bool):
        return (Limit(name=f"{float(item):g} % VUF", max_pct=float(item), source="chosen by the user"),)
    if isinstance(item, list | tuple):
        return chosen_limits(item)
    raise InputError(f"a limit must be a Limit, a name or a VUF in % (it is {item!r:.60})")


def _key(name: str) -> str:
    return "".join(filter(str.isalnum, name.casefold()))
