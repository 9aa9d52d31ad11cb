"""Runs of `New` statements that differ only in their values, which are nearly all of a large feeder's script.

Once a form of statement has come often, one regular expression takes the values from each further one. Elements of one
design, such as the lines of one line code, then start as copies of one that has been given that design.
"""

import re
from collections import Counter, deque
from collections.abc import Callable, Sequence
from operator import itemgetter
from typing import Any

from pfcore.io.opendss.classes.base import DssCircuit, Element
from pfcore.io.opendss.lexer import Item, pattern_like

# Making a form's expression takes about as long as reading this many statements without it.
MIN_REPEATS = 50
_MAX_FORMS = 8

_NAME = itemgetter(0)


class Repeats:
    def __init__(self) -> None:
        self._counts: Counter[tuple[Any, ...]] = Counter()
        self._forms: deque[Form] = deque(maxlen=_MAX_FORMS)
        """The one that served last is first."""

    def run(self, line: str, circuit: DssCircuit) -> Element | None:
        """The element that the statement makes. None leaves it to the interpreter, untouched."""
        for form in self._forms:
            if match := form.pattern.fullmatch(line):
                if form is not self._forms[0]:
                    self._forms.remove(form)
                    self._forms.appendleft(form)
                return form.element(match.groups(), circuit)
        return None

    def note(self, line: str, found: list[Item], element: Element) -> None:
        """Of a `New` statement that has made this element in the usual way."""
        key = type(element), *map(_NAME, found)
        self._counts[key] += 1
        if self._counts[key] % MIN_REPEATS == 0:
            pattern, positions = pattern_like(line), element.positions_of(key[3:])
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
        of_design = cls.places_of_design(positions)
        others = [k for k in range(len(positions)) if k not in of_design]
        self._design_positions, self._own_positions = ([positions[k] for k in at] for at in (of_design, others))
        self._design_texts, self._own_texts = _picker(of_design), _picker(others)
        self.designs: dict[Sequence[str], Element] = {}

    def element(self, texts: Sequence[str], circuit: DssCircuit) -> Element | None:
        """From its name and values. None if the name is taken."""
        known = circuit.objects[self._cls.kind]
        if (key := texts[0].lower()) in known:
            return None
        circuit.last_copied = None
        if design := self.designs.get(design_texts := self._design_texts(texts)):
            element = known[key] = design.twin(texts[0])
            element.apply(self._own_positions, self._own_texts(texts))
            return element
        element = known[key] = self._cls(circuit, texts[0])
        element.apply(self._positions, texts[1:])
        if element not in circuit.log.culprits:
            self.designs[design_texts] = self._cls.of_design(circuit, self._design_positions, design_texts)
        return element


def _picker(places: list[int]) -> Callable[[Sequence[str]], Sequence[str]]:
    """Takes these values from those that follow an element's name."""
    if len(places) > 1:
        return itemgetter(*(k + 1 for k in places))
    return itemgetter(slice(places[0] + 1, places[0] + 2) if places else slice(0))
