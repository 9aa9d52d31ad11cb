"""Runs of `New` statements that differ only in their values, which are nearly all of a large feeder's script.

Once a form of statement has come often, one regular expression takes the values from each further one. Elements of one
design, such as the lines of one line code, then start as copies of one that has been given that design.
"""

import re
from collections import Counter, deque
from collections.abc import Callable, Iterable, Sequence
from operator import itemgetter
from typing import Any

from pfcore.io.opendss.classes.base import DssCircuit, Element
from pfcore.io.opendss.lexer import Item, Statement, pattern_like

# Making a form's expression takes a millisecond, which a few statements would not repay.
MIN_REPEATS = 15
_MAX_FORMS = 8

_NAME = itemgetter(0)


class Repeats:
    def __init__(self) -> None:
        self._counts: Counter[tuple[Any, ...]] = Counter()
        self._forms: deque[Form] = deque(maxlen=_MAX_FORMS)

    def form_of(self, line: str) -> "Form | None":
        return next((form for form in self._forms if form.pattern.fullmatch(line)), None)

    def note(self, line: str, found: list[Item], element: Element) -> None:
        """Of a `New` statement that has made this element in the usual way."""
        key = type(element), *map(_NAME, found)
        self._counts[key] += 1
        if self._counts[key] % MIN_REPEATS == 0:
            pattern, positions = pattern_like(line), element.positions_of([name for name, _ in found[2:]])
            if pattern and positions:
                self._forms.appendleft(Form(pattern, type(element), positions))

    def forget_designs(self) -> None:
        """After any other statement, which may have changed what they rest on, such as a line code or the frequency."""
        for form in self._forms:
            form.designs.clear()


class Form:
    """Statements that give the same properties of one class, in the same order."""

    def __init__(self, pattern: re.Pattern[str], cls: type[Element], positions: list[int]) -> None:
        self.pattern, self._cls, self._positions = pattern, cls, positions
        of_design, plain = cls.places_that_may_come_first(positions)
        others = [k for k in range(len(positions)) if k not in of_design and k not in plain]
        self._design_positions, self._own_positions = ([positions[k] for k in at] for at in (of_design, others))
        self._design_texts, self._own_texts = _picker(of_design), _picker(others)
        self._plain = [("name", 0), *((attribute, k + 1) for k, attribute in plain.items())]
        self.designs: dict[Sequence[str], dict[str, Any]] = {}
        """The attributes of an element that has been given its design and no more."""

    def run(
        self, circuit: DssCircuit, file: str, statements: Iterable[Statement]
    ) -> tuple[Element | None, Statement | None]:
        """Make elements until a statement has another form, or a name that is taken. Gives the last, and that one."""
        cls, match, designs, log, elements = (
            self._cls,
            self.pattern.fullmatch,
            self.designs,
            circuit.log,
            circuit.elements,
        )
        known, element = circuit.objects[cls.kind], None
        for number, line in statements:
            if not (found := match(line)) or (key := (texts := found.groups())[0].lower()) in known:
                return element, (number, line)
            log.place = place = file, number
            circuit.last_copied = None
            if design := designs.get(design_texts := self._design_texts(texts)):
                element = known[key] = object.__new__(cls)
                element.__dict__ = attributes = design.copy()
                attributes["place"], attributes["position"] = place, len(elements)
                for attribute, k in self._plain:
                    attributes[attribute] = texts[k]
                elements.append(element)
                element.apply(self._own_positions, self._own_texts(texts))
            else:
                element = known[key] = cls(circuit, texts[0])
                element.apply(self._positions, texts[1:])
                if element not in log.culprits:
                    designs[design_texts] = self._designed(circuit, design_texts)
        return element, None

    def _designed(self, circuit: DssCircuit, texts: Sequence[str]) -> dict[str, Any]:
        element = self._cls(circuit, "")
        circuit.elements.pop()
        element.begin(self._design_positions, texts)
        return vars(element)


def _picker(places: list[int]) -> Callable[[Sequence[str]], Sequence[str]]:
    """Takes these values from those that follow an element's name."""
    if len(places) > 1:
        return itemgetter(*(k + 1 for k in places))
    return itemgetter(slice(places[0] + 1, places[0] + 2) if places else slice(0))
