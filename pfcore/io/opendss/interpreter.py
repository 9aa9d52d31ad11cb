"""Runs a script's statements, in order, into a `DssCircuit`. Nothing is solved, shown or written."""

import itertools
import os
import re
from collections.abc import Callable, Iterator
from operator import itemgetter
from pathlib import Path
from typing import ClassVar

from pfcore.io.opendss import options
from pfcore.io.opendss.classes import CLASSES
from pfcore.io.opendss.classes.base import DssCircuit, Element, ScriptObject
from pfcore.io.opendss.classes.sources import Vsource
from pfcore.io.opendss.commands import NAMES, REFUSED, arguments, read_coordinates, set_base, set_coordinates
from pfcore.io.opendss.lexer import Item, ScriptError, Statement, items, shown, statements, substituted
from pfcore.io.opendss.log import Log
from pfcore.io.opendss.patterns import matching
from pfcore.io.opendss.repeats import Repeats
from pfcore.io.opendss.script_files import ScriptFiles, script_text
from pfcore.io.opendss.values import OddFlagError, positive, whole

MAX_INCLUDE_DEPTH = 50
MAX_REPEATED_WORK = 5_000_000
"""Characters that may be read again or applied to many objects, beyond a multiple of the script's own size."""
_WORK_PER_CHARACTER = 20
_WORK_PER_FILE = 500
_MATCHING_STEPS_PER_CHARACTER = 500
_DEFAULT_FREQUENCY_HZ = 60.0
_DECIMAL_COMMA = re.compile(r"=(-?\d+,\d+)(?!\S)")
_VALUE = itemgetter(1)
# EPRI's Save Circuit leaves out the space after a regulator's name.
_SAVED_WITHOUT_SPACE = re.compile(r"(RegControl\..+)(transformer)")


def interpret(path: Path, frequency_hz: float | None = None) -> DssCircuit:
    """The circuit as the script leaves it. Its log holds the problems. `frequency_hz` serves if it states none."""
    text = script_text(path)
    run = _Interpreter(path, text, frequency_hz, is_fixed=False)
    if run.stated_frequency_hz != run.frequency_hz:
        # The last frequency stated holds from the first line.
        run = _Interpreter(path, text, run.stated_frequency_hz, is_fixed=True)
    run.circuit.frequency_is_known |= run.frequency_is_known
    run.circuit.settle()
    return run.circuit


class _Interpreter:
    def __init__(self, path: Path, text: str, frequency_hz: float | None, *, is_fixed: bool) -> None:
        self.frequency_hz = self.stated_frequency_hz = frequency_hz or _DEFAULT_FREQUENCY_HZ
        self.frequency_is_known, self._frequency_is_fixed = frequency_hz is not None, is_fixed
        self._home = path.absolute().parent
        self._log = Log(str(path))
        self._files = ScriptFiles(self._home, self._log.warning)
        self._variables: dict[str, str] = {}
        self._open_files: list[Path] = []
        self._seen_files: set[Path] = set()
        self._repeats = Repeats()
        self._work_left = MAX_REPEATED_WORK
        self._active: ScriptObject | None = None
        self._class: type[ScriptObject] | None = None
        """The one named last, which a bare name belongs to."""
        self._clear([])
        self._run_file(path.absolute(), text)

    def _spend(self, work: int) -> None:
        """Keep the time in proportion to the script's size, however often it repeats itself."""
        self._work_left -= work
        if self._work_left < 0:
            self._log.stop("the script repeats files, variables or edits of many objects too often to be read")

    def _meet(self, path: Path, size: int) -> None:
        self._spend(size + _WORK_PER_FILE if path in self._seen_files else -_WORK_PER_CHARACTER * size)
        self._seen_files.add(path)

    def _run_file(self, path: Path, text: str) -> None:
        resolved, log, repeats = path.resolve(), self._log, self._repeats
        self._meet(resolved, len(text))
        self._open_files.append(resolved)
        self._files.folder = path.parent
        name = path.name if path.anchor != self._home.anchor else Path(os.path.relpath(path, self._home)).as_posix()
        waiting = statements(text)
        while statement := self._after_repeats(name, waiting):
            number, line = statement
            log.place = name, number
            made = None
            try:
                if found := self._items(line):
                    self._run(found)
                    made = self._active if found[0][1].lower() == "new" and not found[0][0] else None
            except (ScriptError, ArithmeticError) as error:
                log.add_error(error)
            if isinstance(made, Element) and made.design:
                repeats.note(line, found, made)
            else:
                repeats.forget_designs()
        self._open_files.pop()

    def _after_repeats(self, file: str, waiting: Iterator[Statement]) -> Statement | None:
        """Run the statements whose form is known, and give the first other."""
        statement = next(waiting, None)
        while statement and (form := self._repeats.form_of(statement[1])):
            element, statement = form.run(self.circuit, file, itertools.chain([statement], waiting))
            if element is None:
                break
            self._active, self._class, self._lost = element, type(element), False
        return statement

    def _items(self, line: str) -> list[Item]:
        found = items(f"~ {line[1:]}" if line[0] == "~" else line)
        if "," in line and (odd := _DECIMAL_COMMA.search(line)) and not re.search("!|//", line[: odd.start()]):
            self._log.warning(f"the comma in {shown(odd[1])} ends the value, and the rest goes to the next property")
        if self._variables and "@" in line:
            for position, (name, value) in enumerate(found):
                kind, dot, rest = value.partition(".")
                # A variable can begin the name in Class.name, but not the nodes of a bus.
                start = len(kind + dot) if rest[:1] == "@" and kind.lower() in ("circuit", *CLASSES) else 0
                found[position] = name, value[:start] + substituted(value[start:], self._variables)
                self._spend(len(found[position][1]) // 10)
        if all(map(_VALUE, found)):
            return found
        end = list(map(_VALUE, found)).index("")
        if any(map(_VALUE, found[end:])):
            self._log.warning("an empty value ends a statement in OpenDSS, so the rest of this one is ignored")
        return found[:end]

    def _run(self, found: list[Item]) -> None:
        name, verb = found[0]
        if name:
            self._assign(name, found)
        elif (command := NAMES.get(verb.lower())) is None:
            raise ScriptError(f"unknown command {shown(verb)}.{self._log.hint(verb, list(self.COMMANDS))}")
        elif handler := self.COMMANDS.get(command):
            handler(self, found[1:])
        elif command == "updatestorage" and not self.circuit.objects["Storage"]:
            self._log.skipped["commands", command] += 1
            if found[1:]:
                self._log.warning(
                    f'{shown(verb)} stands for UpdateStorage, which changes nothing here. Was "Edit" meant?'
                )
        elif command in REFUSED:
            raise ScriptError(f"the command {shown(command)} changes the circuit, and is not supported")
        else:
            self._log.skipped["commands", command] += 1

    def _class_and_name(self, text: str) -> tuple[type[ScriptObject], str]:
        kind, dot, name = text.partition(".")
        if not dot and self._class:
            return self._class, text
        if kind.lower() == "circuit":
            self._class = Vsource
            return Vsource, "source"
        if not name:
            raise ScriptError(f"{shown(text)} must name an object, as Class.name")
        if (cls := CLASSES.get(kind.lower())) is None:
            hint = self._log.hint(kind, [cls.kind for cls in CLASSES.values()])
            raise ScriptError(f"unknown class {shown(kind)}.{hint}")
        self._class = cls
        return cls, name

    def _object_text(self, found: list[Item]) -> str:
        if not found or not "object".startswith(found[0][0].lower()):
            raise ScriptError("the command must begin with an object, as Class.name")
        return found[0][1]

    def _activate(self, text: str, *, required: bool = True) -> ScriptObject | None:
        self._lost, self.circuit.last_copied = True, None
        cls, name = self._class_and_name(text)
        try:
            self._active, self._lost = self.circuit.find(cls, name), False
        except ScriptError as error:
            if required:
                raise
            self._log.warning(f"{error} OpenDSS ignores the statement, and so does pfcore")
            return None
        return self._active

    def _new(self, found: list[Item]) -> None:
        self._lost, self.circuit.last_copied = True, None
        if found and (joined := _SAVED_WITHOUT_SPACE.fullmatch(found[0][0])):
            found = [("", joined[1]), (joined[2], found[0][1]), *found[1:]]
        text, circuit = self._object_text(found), self.circuit
        cls, name = self._class_and_name(text)
        if cls is Vsource and text[:8].lower() == "circuit.":
            if circuit.name is not None:
                raise ScriptError('there is a circuit already. Put "Clear" before the next one')
            circuit.name, found = text[8:], [found[0], ("bus1", "sourcebus"), *found[1:]]
        known, key = circuit.objects[cls.kind], name.lower()
        target = known.get(key)
        if target and issubclass(cls, Element):
            if not circuit.allow_duplicates:
                self._log.add_problem(f"it is already defined, in {target.place[0]}, line {target.place[1]}", target)
            name, target = f"{name} ({len(known) + 1})", None
        if target is None:
            target = known[name.lower()] = cls(circuit, name)
        self._active, self._lost = target, False
        target.edit(found[1:])

    def _edit(self, found: list[Item]) -> None:
        if (text := self._object_text(found))[:8].lower() == "circuit.":
            self._log.warning('OpenDSS ignores "Edit Circuit", and so does pfcore. Edit Vsource.source instead')
        elif target := self._activate(text, required=False):
            self._change(target, found[1:])

    def _change(self, target: ScriptObject, found: list[Item]) -> None:
        if isinstance(target, Element) and target.opened:
            target.edit_while_open(found)
        else:
            target.edit(found)
        if self.circuit.built and isinstance(target, Element) and target.position < self.circuit.built:
            target.warn_of_late_changes(found)

    def _select(self, found: list[Item]) -> None:
        self._activate(self._object_text(found))

    def _more(self, found: list[Item]) -> None:
        # After a statement that found no object, one message is enough.
        if not self._lost:
            if self._active is None:
                raise ScriptError("there is no object to continue")
            if found and (original := self.circuit.last_copied):
                self._log.warning(
                    'after "like", OpenDSS goes on with the original, not the copy, and so does pfcore', original
                )
            self._change(self.circuit.last_copied or self._active, found)

    def _assign(self, name: str, found: list[Item]) -> None:
        owner, dot, prop = name.rpartition(".")
        if dot:
            self._activate(owner)
        self._more([(prop, found[0][1]), *found[1:]])

    def _batch_edit(self, found: list[Item]) -> None:
        cls, pattern = self._class_and_name(self._object_text(found))
        known = self.circuit.objects[cls.kind]
        self._spend(len(known))
        names, steps = matching(pattern, list(known))
        self._spend(steps // _MATCHING_STEPS_PER_CHARACTER + len(names) * sum(len(value) + 5 for _, value in found[1:]))
        problems = len(self._log.problems)
        for name in names:
            self._change(known[name], found[1:])
            if len(self._log.problems) > problems:
                break
        if known:
            self._active, self._lost, self.circuit.last_copied = next(reversed(known.values())), False, None

    def _enable(self, found: list[Item], enabled: str = "yes") -> None:
        cls, name = self._class_and_name(self._object_text(found))
        if issubclass(cls, Element) and name == "*":
            self._spend(len(every := self.circuit.all(cls)))
            for element in every:
                element.enabled = enabled == "yes"
        elif issubclass(cls, Element):
            self._edit([found[0], ("enabled", enabled)])

    def _open(self, found: list[Item], *, to_open: bool = True) -> None:
        target = self._activate(self._object_text(found))
        if not isinstance(target, Element):
            raise ScriptError("only an element of the circuit can be opened or closed")
        terminal, conductor, *_ = (*(whole(value) for _, value in found[1:]), 0, 0)
        target.switch(terminal or 1, conductor, to_open=to_open)

    def _include(self, found: list[Item], *, stay: bool = False) -> None:
        if not found:
            raise ScriptError("the name of a file is missing")
        try:
            path, folder = self._files.find(found[0][1], ".dss"), self._files.folder
            text = self._files.text(path)
        except ScriptError:
            self._log.lacks_file = True
            raise
        if path.resolve() in self._open_files:
            raise ScriptError(f"{shown(found[0][1])} includes itself, directly or through other files")
        if len(self._open_files) > MAX_INCLUDE_DEPTH:
            self._log.stop(f"files include each other more than {MAX_INCLUDE_DEPTH} deep")
        self._run_file(path, text)
        self._files.folder = path.parent if stay else folder

    def _set(self, found: list[Item]) -> None:
        position = -1
        for name, value in found:
            option = options.NAMES.get(name.lower()) if name else options.ORDER[(position + 1) % len(options.ORDER)]
            if option is None:
                self._log.add_problem(f"unknown option {shown(name)}.{self._log.hint(name, options.ORDER)}")
                continue
            position = options.ORDER.index(option)
            try:
                self._set_option(option, value)
            except OddFlagError as odd:
                self._log.warning(f"{option}: {odd}")
                self._set_option(option, odd.meant)
            except (ScriptError, ArithmeticError) as error:
                self._log.add_error(error, field=option)

    def _set_option(self, option: str, value: str) -> None:
        if option == "defaultbasefrequency":
            self.stated_frequency_hz, self.frequency_is_known = positive(value), True
            if not self._frequency_is_fixed and not any(self.circuit.objects.values()):
                self.frequency_hz = self.stated_frequency_hz
            self.circuit.frequency_hz = self.circuit.base_frequency_hz = self.frequency_hz
        elif option in ("type", "class"):
            self._class_and_name(f"{value}.any")
        elif option in ("object", "element"):
            self._activate(value)
        elif handler := options.HONOURED.get(option):
            if option in ("mode", "allocationfactors", "cfactors"):
                self._spend(len(self.circuit.elements))
            handler(self.circuit, value)
        else:
            self._log.skipped["options", option] += 1

    def _solve(self, found: list[Item]) -> None:
        self._log.skipped["commands", "solve"] += 1
        for name, value in found:
            option = options.NAMES.get(name.lower())
            if option == "mode":
                options.choose_shapes(self.circuit, value)
            elif option == "loadshapeclass":
                options.HONOURED[option](self.circuit, value)
            elif option in options.HONOURED and option not in ("hour", "sec", "time"):
                self._log.warning(f'"{option}" is skipped with its Solve command. Give it in a Set command to apply it')

    def _reset(self, found: list[Item]) -> None:
        if not found or found[0][1][0] in "cC":
            self._spend(len(self.circuit.elements))
            options.reset_controls(self.circuit)

    def _clear(self, _: list[Item]) -> None:
        self.circuit = DssCircuit(self._log, self._files, self.frequency_hz, self.frequency_hz)
        self._active, self._class, self._lost = None, None, False
        self._variables.clear()

    def _calculate_bases(self, _: list[Item]) -> None:
        self.circuit.settle()
        self.circuit.built = len(self.circuit.elements)
        self.circuit.applied_bases_kv = self.circuit.voltage_bases_kv
        self.circuit.bus_kv.clear()

    def _coordinates(self, found: list[Item], *, swapped: bool = False) -> None:
        try:
            path = self._files.find(arguments(found, "file").get("file", ""))
            text = self._files.text(path)
        except ScriptError as error:
            self._log.warning(f"the buses have no coordinates: {error}")
        else:
            self._meet(path.resolve(), len(text))
            read_coordinates(self.circuit, text, swapped=swapped)

    def _define(self, found: list[Item]) -> None:
        for name, value in found:
            if name and not name.startswith("@"):
                raise ScriptError(f"the variable {shown(name)} must begin with @")
            self._variables[name.lower()] = value

    COMMANDS: ClassVar[dict[str, Callable[["_Interpreter", list[Item]], None]]] = {
        "new": _new,
        "edit": _edit,
        "more": _more,
        "m": _more,
        "~": _more,
        "select": _select,
        "batchedit": _batch_edit,
        "enable": _enable,
        "disable": lambda run, found: run._enable(found, "no"),
        "open": _open,
        "close": lambda run, found: run._open(found, to_open=False),
        "redirect": _include,
        "compile": lambda run, found: run._include(found, stay=True),
        "cd": lambda run, found: run._set([("datapath", value) for _, value in found[:1]]),
        "set": _set,
        "solve": _solve,
        "reset": _reset,
        "clear": _clear,
        "clearall": _clear,
        "var": _define,
        "calcvoltagebases": _calculate_bases,
        "setkvbase": lambda run, found: set_base(run.circuit, found),
        "buscoords": _coordinates,
        "latlongcoords": lambda run, found: run._coordinates(found, swapped=True),
        "setbusxy": lambda run, found: set_coordinates(run.circuit, found),
    }
