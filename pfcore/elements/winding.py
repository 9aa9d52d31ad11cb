"""A transformer's windings, and the vector groups that describe them together."""

import itertools
import re
from collections.abc import Iterator, Sequence
from typing import Annotated, Any, ClassVar, Literal

from pydantic import Field

from pfcore.elements.base import PHASES, Kilovolts, Node, Nodes
from pfcore.elements.wiring import StarPoint, Wiring
from pfcore.internal import internal
from pfcore.phasors import SQRT3
from pfcore.problems import inconsistent
from pfcore.record import Name, Number, Positive, Whole

_CONNECTIONS = {"y": "wye", "d": "delta", "z": "zigzag", "a": "auto"}
_GROUP = re.compile(r"(?:YN?a0?|D|[YZ]N?)(?:(?:d|[yz]n?)(?:1[01]|\d))*")


@internal("is_star", "line_over_coil", "wiring")
class Winding(StarPoint):
    """One winding of a transformer, with a coil on each limb."""

    kind: ClassVar[str] = "winding"

    bus: Name
    """The bus that it is connected to."""
    kv: Kilovolts
    """Rated voltage: line to line, or across the coil if there is only one or `coils` is given."""
    nodes: Nodes = PHASES
    """The nodes that it is connected to."""
    connection: Literal["wye", "delta", "open_delta", "zigzag", "auto"] | None = None
    """Needed for more than one node, unless the transformer has a `vector_group`. A delta on two nodes is one coil.
    "auto" is an autotransformer's second terminal: a tapping of the first winding, whose star point it shares."""
    clock: Annotated[Whole, Field(le=11)] | None = None
    """It lags the first winding by this many times 30 degrees. It must be given where 0 is impossible."""
    coils: Annotated[tuple[tuple[Node, Node], ...], Field(min_length=1, max_length=12)] | None = None
    """In place of `nodes`, `connection` and `clock`: the start and end node of the coil on each limb."""
    tap_pu: Annotated[Positive, Field(ge=0.01, le=100)] = 1.0
    """Its turns over its rated turns. A regulator starts from this."""
    rating_mva: Positive | None = None
    """For its loading only. By default the transformer's."""
    shift_deg: Annotated[Number, Field(ge=-360, le=360)] = 0.0
    """A phase shifter: positive sequence lags by this angle beyond the clock number, and negative sequence leads."""

    @property
    def wiring(self) -> Wiring:
        return Wiring(self.coils, 1000.0) if self.coils else self._wired(self.nodes, self.connection)

    @property
    def line_over_coil(self) -> float:
        """The line-to-line voltage of its bus over the voltage across a coil."""
        across_phases = all(node in PHASES for node in self.wiring.pairs[0])
        if self.connection in ("delta", "open_delta") and min(self.nodes) > PHASES[-1]:
            across_phases = True
        return 1.0 if across_phases else SQRT3

    @property
    def is_star(self) -> bool:
        """Whether each coil runs from a phase to one star point."""
        return self.connection in (None, "wye", "auto") and not self.coils

    def find_problems(self) -> Iterator[str]:
        if self.coils:
            given = self.given_fields().keys() & {"nodes", "connection", "clock", *StarPoint.model_fields}
            yield from (f'with "coils" it takes no "{field}"' for field in sorted(given))
            if any(start == end for start, end in self.coils):
                yield inconsistent("coils", "a coil has both ends on one node")
            return
        yield from self._wiring_problems(self.nodes, self.connection)
        if self.connection == "zigzag" and len(self.nodes) != 3:
            yield inconsistent("nodes", 'a zigzag needs three "nodes"')
        if self.connection == "auto":
            for field in sorted(self.given_fields().keys() & StarPoint.model_fields.keys()):
                yield inconsistent(
                    field, f'an "auto" winding shares the star point of the first winding. Give "{field}" there'
                )
            if self.clock:
                yield inconsistent("clock", 'an "auto" winding is in phase with the first winding, so its "clock" is 0')


def limb_rotation(winding: Winding, first: Winding, limbs: int) -> tuple[int, int] | None:
    """Which of its coils is on the first limb, and their polarity, for its clock number; None if none gives that."""
    if limbs != 3 or winding.coils or first.coils:
        return 0, 1
    lead_deg = 30 * (is_shifted(winding) - is_shifted(first)) - 30 * (winding.clock or 0)
    options = itertools.product(range(3), (1, -1))
    return next(((turn, sign) for turn, sign in options if (lead_deg - 120 * turn + 90 * (1 - sign)) % 360 == 0), None)


def is_shifted(winding: Winding) -> bool:
    """Whether the voltage of its limbs is 30 degrees from that of its phases."""
    return winding.connection not in ("wye", "auto")


def is_balanced_by_core_alone(windings: Sequence[Winding]) -> bool:
    """Whether no other winding can balance a zero-sequence current in an earthed star, as in Yyn."""
    if len(windings[0].nodes) != 3 or not all(each.connection == "wye" and len(each.nodes) == 3 for each in windings):
        return False
    has_neutral = [winding.earthed or winding.neutral_node is not None for winding in windings]
    return sum(has_neutral) == 1 and not has_neutral[0]


def group_fields(vector_group: str) -> list[dict[str, Any]] | None:
    """The fields of each winding that a group such as "YNyn0d1" stands for, or None if it is not one."""
    if not _GROUP.fullmatch(vector_group):
        return None
    return [
        {"connection": _CONNECTIONS[letter], "clock": int(clock or 0)}
        | ({} if letter in "da" else {"earthed": bool(star)})
        for letter, star, clock in re.findall(r"([adyz])(n?)(\d*)", vector_group.lower())
    ]
