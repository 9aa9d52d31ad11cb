"""Lines and their sections."""

from collections.abc import Iterable, Iterator
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BeforeValidator, Field, StringConstraints

from pfcore.elements.base import PHASES, Node, Series
from pfcore.errors import InputError
from pfcore.internal import internal
from pfcore.lines.poles import MAX_CONDUCTORS
from pfcore.phase_names import parsed_order
from pfcore.problems import Place, Problem, inconsistent, missing
from pfcore.record import Count, Impedance, Name, NonNegative, Positive, Record

NODE_OF_LETTER = {"a": 1, "b": 2, "c": 3, "n": 4}
_LETTER_OF_NODE = {node: letter for letter, node in NODE_OF_LETTER.items()}
_MAX_USUAL_KM = 2000.0
UNKNOWN_PHASING = "unknown"

Position = Annotated[Count, Field(le=MAX_CONDUCTORS)]


def _in_abc(order: Any) -> Any:
    parsed = parsed_order(order) if isinstance(order, str) else None
    return order if parsed is None else parsed[0]


@internal("is_averaged", "is_unknown")
class Construction(Record):
    """How a stretch of line is built: from a conductor and a pole, or as a line type."""

    length_km: Annotated[NonNegative, Field(le=1e6)] | None = None
    """Its length."""
    conductor: Name | None = None
    """The name of the phases' conductor or cable."""
    neutral_conductor: Name | None = None
    """The name of the conductor of any node that is not a phase. By default `conductor`."""
    pole: Name | None = None
    """The name of its pole."""
    line_type: Name | None = None
    """The name of its line type, in place of a conductor and a pole."""
    phase_order: Annotated[str, StringConstraints(to_lower=True, max_length=7), BeforeValidator(_in_abc)] | None = None
    """Such as "bca": phase b in the first position, c in the second, a in the third. By default as in `nodes`.

    R-W-B, R-Y-B and L1-L2-L3 serve too. "unknown" is solved as transposed, and `study` gives the range of VUF.
    """
    transposed: bool = False
    """True gives each phase an equal share of each position."""
    positions: Annotated[tuple[Position, ...], Field(max_length=MAX_CONDUCTORS)] | None = None
    """The positions of the pole, or rows of the line type, that it takes, from 1. By default all."""
    corridor: Name | None = None
    """Sections of different lines that give the same name share their poles, and are coupled: a double circuit."""
    opposite: bool | None = None
    """Whether it runs against the corridor's direction. Needed only where the lines' buses do not tell."""

    @property
    def is_unknown(self) -> bool:
        """Whether nobody knows its phase order."""
        return self.phase_order == UNKNOWN_PHASING and not self.transposed

    @property
    def is_averaged(self) -> bool:
        """Whether it is solved with the mean of its phase orders, so that there is none to change."""
        return self.transposed or self.phase_order == UNKNOWN_PHASING

    def _construction_problems(self) -> Iterator[str]:
        if self.length_km is None:
            yield missing("length_km", 'field "length_km" is missing')
        if self.line_type is None:
            if self.conductor is None or self.pole is None:
                yield inconsistent("conductor", 'give a "conductor" and a "pole", or a "line_type"')
        elif self.conductor or self.pole or self.neutral_conductor:
            yield inconsistent("conductor", 'give a "conductor" and a "pole", or a "line_type", not both')
        if self.positions is not None and len(set(self.positions)) < len(self.positions):
            yield inconsistent("positions", '"positions" names a position twice')
        if self.corridor is None and self.opposite is not None:
            yield inconsistent("opposite", '"opposite" acts only with "corridor"')
        if self.corridor is not None and self.positions is None:
            yield inconsistent("corridor", 'in a "corridor", give the "positions" that this circuit takes')


CONSTRUCTION_FIELDS = tuple(Construction.__annotations__)


class Section(Construction):
    """A stretch of a line with one construction and phase order."""

    kind: ClassVar[str] = "section"

    def find_problems(self) -> Iterator[str]:
        return self._construction_problems()


@internal(
    "all_sections",
    "as_rephased",
    "as_transposed",
    "conductor_positions",
    "has_totals",
    "whole_length_km",
    "with_sections",
)
class Line(Construction, Series):
    """An overhead line or cable: a pi circuit for each section. A line of one section takes that section's fields."""

    kind: ClassVar[str] = "line"

    sections: Annotated[tuple[Section, ...], Field(max_length=10_000)] = ()
    """Its sections, from `from_bus` on, where there are several."""
    capacitance: bool | None = None
    """Whether its shunt capacitance counts. By default the network's `line_capacitance`."""
    distributed: bool = False
    """True models each section with distributed parameters, for lines of over 100 km or so."""
    earth_resistivity_ohm_m: Positive | None = None
    """By default the network's."""
    rating_a: Positive | None = None
    """Continuous current rating. By default that of its weakest section."""
    z1_ohm: Impedance | None = None
    """The whole line's positive-sequence impedance, as in a planning case. The tower then gives only the asymmetry."""
    z0_ohm: Impedance | None = None
    """The whole line's zero-sequence impedance, likewise."""
    b1_us: NonNegative | None = None
    """The whole line's positive-sequence charging in microsiemens, to which its capacitances are scaled."""
    open_from: tuple[Node, ...] = ()
    """The nodes at `from_bus` from which its conductors are disconnected."""
    open_to: tuple[Node, ...] = ()
    """The nodes at `to_bus` from which its conductors are disconnected."""
    pending_switching: Literal["open_from", "open_to", "close_from", "close_to"] | None = None
    """An operation on all conductors at one end, which takes place only when controls act."""
    category: Literal["overhead", "cable", "equivalent"] | None = None
    """What an imported line stands for, where that is known. A cable or a network equivalent has no towers."""
    circuit: Name | None = None
    """Its circuit id in a planning case, which tells it from other lines between the same buses."""

    @property
    def all_sections(self) -> tuple[Construction, ...]:
        return self.sections or (self,)

    @property
    def whole_length_km(self) -> float:
        return sum(section.length_km or 0.0 for section in self.all_sections)

    @property
    def has_totals(self) -> bool:
        return self.z1_ohm is not None or self.z0_ohm is not None or self.b1_us is not None

    def _section_place(self, position: int) -> str:
        return f"{self.place}, section {position + 1}" if self.sections else self.place

    def find_problems(self) -> Iterator[str]:
        yield from super().find_problems()
        if not self.sections:
            yield from self._construction_problems()
        elif own := [field for field in self.given_fields() if field in CONSTRUCTION_FIELDS]:
            yield inconsistent("sections", f'a line with "sections" takes {", ".join(own)} in each section, not itself')
        if self.earth_resistivity_ohm_m and all(section.line_type for section in self.all_sections):
            yield inconsistent(
                "earth_resistivity_ohm_m",
                '"earth_resistivity_ohm_m" acts only on a "pole". A "line_type" has its earth return built in',
            )
        if self.has_totals and (sorted(self.nodes) != list(PHASES) or not self.whole_length_km):
            yield inconsistent(
                "z1_ohm",
                '"z1_ohm", "z0_ohm" and "b1_us" need a line of three phases, without a neutral, and of some length',
            )
        for position, section in enumerate(self.all_sections):
            if section.neutral_conductor and set(self.nodes) <= set(PHASES):
                yield inconsistent(
                    "neutral_conductor",
                    '"neutral_conductor" needs a neutral in "nodes", as in [1, 2, 3, 4]. '
                    'One that is earthed all along goes in the pole\'s "earth_wires"',
                )
            if section.phase_order is not None or section.positions is not None:
                places = [Place("section", None, position)] if self.sections else []
                yield from (problem.within(*places) for problem in self._order_problems(section))
        for field, nodes in (("open_from", self.nodes), ("open_to", self.far_nodes)):
            if strange := [node for node in getattr(self, field) if node not in nodes]:
                yield inconsistent(field, f'"{field}" names {strange}, but the nodes at that end are {list(nodes)}')

    def _order_problems(self, section: Construction) -> Iterator[Problem]:
        if section.positions is not None and len(section.positions) != len(self.nodes):
            yield inconsistent("positions", f'"positions" must have an item for each of the {len(self.nodes)} "nodes"')
        phases = "".join(sorted(self._letters(PHASES)))
        allowed = [list(phases), sorted(self._letters((*PHASES, 4)))]
        if section.phase_order == UNKNOWN_PHASING:
            if phases != "abc":
                yield inconsistent("phase_order", '"phase_order" can be "unknown" only on a line of three phases')
        elif section.phase_order is not None and (
            sorted(section.phase_order) not in allowed or len(set(phases)) < len(phases)
        ):
            yield inconsistent(
                "phase_order",
                f'"phase_order" must hold each of the letters "{phases}" once (it is "{section.phase_order}")',
            )

    def find_warnings(self) -> Iterable[str]:
        length_km = self.whole_length_km if self.sections else self.length_km or 0.0
        if length_km > _MAX_USUAL_KM:
            return [f"a length of {length_km:g} km is above that of any real line. Is it in metres?"]
        return ()

    def _letters(self, among: tuple[int, ...]) -> str:
        return "".join(_LETTER_OF_NODE[node] for node in self.nodes if node in among)

    def _order(self, section: Construction) -> str:
        """The section's phase order, stated or not."""
        return _known_order(section) or self._letters(PHASES)

    def conductor_positions(self, section: Construction) -> list[int]:
        """The position of each conductor, from 0. The conductors that the phase order omits keep theirs."""
        positions = (
            [position - 1 for position in section.positions] if section.positions else list(range(len(self.nodes)))
        )
        moved = [self.nodes.index(NODE_OF_LETTER[letter]) for letter in _known_order(section)]
        for conductor, position in zip(moved, [positions[k] for k in sorted(moved)], strict=True):
            positions[conductor] = position
        return positions

    def with_sections(self, section: int | None, changed: Any) -> Self:
        """A copy with the fields `changed(section)` applied to one section, counted from 1, or to all."""
        count = len(self.all_sections)
        if section is not None and section not in range(1, count + 1):
            raise InputError(f"{self.place}: there is no section {section!r}; they are numbered 1 to {count}")
        if not self.sections:
            return self.updated(**changed(self))
        numbered = enumerate(self.sections, 1)
        return self.updated(sections=[s.updated(**changed(s)) if section in (None, k) else s for k, s in numbered])

    def as_transposed(self, section: int | None = None) -> Self:
        return self.with_sections(section, lambda _: {"transposed": True})

    def as_rephased(self, order: str, section: int | None = None) -> Self:
        if not isinstance(order, str) or sorted(order.lower()) != ["a", "b", "c"]:
            raise InputError(f'{self.place}: the order must hold a, b and c once each, as "bca" does (it is {order!r})')
        chosen = [each for k, each in enumerate(self.all_sections, 1) if section in (None, k)]
        if any(each.is_unknown for each in chosen):
            raise InputError(f'{self.place}: its phasing is unknown, so it cannot be changed. Give its "phase_order"')
        carries = str.maketrans("abc", order.lower())
        phases = self._letters(PHASES)
        if sorted(phases.translate(carries)) != sorted(phases):
            raise InputError(f'{self.place}: it carries only "{phases}", so it cannot be rephased to "{order}"')
        return self.with_sections(section, lambda built: {"phase_order": self._order(built).translate(carries)})


def _known_order(section: Construction) -> str:
    return "" if section.phase_order in (None, UNKNOWN_PHASING) else str(section.phase_order)


_LINE_FIELDS = (
    "nodes",
    "to_nodes",
    "sections",
    "capacitance",
    "distributed",
    "earth_resistivity_ohm_m",
    "open_from",
    "open_to",
)

STYLE_FIELDS = (*_LINE_FIELDS, *(field for field in CONSTRUCTION_FIELDS if field != "length_km"))
"""Lines that agree in these have the same constants per kilometre, unless they give any of `TOTAL_FIELDS`."""
TOTAL_FIELDS = ("z1_ohm", "z0_ohm", "b1_us")
STYLE_FIELDS_WITH_TOTALS = (*STYLE_FIELDS, *TOTAL_FIELDS, "length_km")
