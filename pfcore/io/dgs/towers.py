"""Lines on PowerFactory's towers (TypTow, TypGeo), alone or coupled (ElmTow), with the phasing of their cubicles."""

import itertools
import math
from collections import defaultdict
from typing import Any

from pfcore.errors import InputError, without_warnings
from pfcore.io.case import assumptions
from pfcore.io.case.assumptions import Assumed
from pfcore.io.case.tables import BranchRow, MutualRow
from pfcore.io.dgs.objects import Object, Objects
from pfcore.lines.conductors import Conductor
from pfcore.lines.constants import line_constants
from pfcore.lines.poles import MAX_CONDUCTORS, EarthWire, Pole

_TOWERS = ("TypTow", "TypGeo")
_MAX_CIRCUITS = range(MAX_CONDUCTORS // 3 + 1)
# A 400 mm2 conductor of aluminium and steel, and earth wires from one of that size down to a thin one of steel.
_TYPICAL = {"r_ohm_per_km": 0.07, "gmr_mm": 11.5, "radius_mm": 14.3}
_EARTH_WIRE_OHM_PER_KM = (0.3, 0.04, 0.06, 0.09, 0.14, 0.2, 0.45, 0.7, 1.0, 1.5, 2.2, 3.3)
_CONDUCTOR = Assumed(
    "conductor",
    "a tower whose conductor types (TypCon) were not exported has typical ones, chosen to fit its Z0. Each circuit "
    "keeps any Z1, Z0 and B1 that the tower's type has, and the geometry gives the rest",
    moves_vuf=True,
)
_MEAN_LENGTH = Assumed("corridor_length", "coupled lines of unequal lengths have their mean length")
_OTHER_FREQUENCY = Assumed(
    "type_frequency", "a tower type's values hold at the network's frequency, which is not its own"
)


class Towers:
    def __init__(self, objects: Objects, frequency_hz: float | None) -> None:
        self._objects, self._case = objects, objects.case
        self.frequency_hz = objects.case.frequency_hz or frequency_hz or assumptions.FREQUENCY_HZ
        self.sections_of: dict[str, list[Object]] = defaultdict(list)
        for section in objects.by_kind["ElmLnesec"]:
            self.sections_of[section.text("fold_id")].append(section)
        self._coupling_of: dict[str, tuple[Object, int]] = {}
        for coupling in objects.by_kind["ElmTow"]:
            for circuit in _MAX_CIRCUITS:
                if coupling.has(f"plines:{circuit}") and coupling.text("outserv") != "1":
                    self._coupling_of[coupling.text(f"plines:{circuit}")] = coupling, circuit
        self._hung: dict[str, list[tuple[BranchRow, Object, int]]] = defaultdict(list)
        self._names: dict[tuple[str, ...], str] = {}

    def carries(self, line: Object) -> bool:
        own_type = self._objects.linked(line, "typ_id")
        return line.id in self._coupling_of or (own_type is not None and own_type.kind in _TOWERS)

    def hang(self, line: Object, row: BranchRow) -> None:
        """Give the line its tower's geometry, and any sequence values that PowerFactory has worked out from it."""
        coupling, circuit = self._coupling_of.get(line.id, (None, 0))
        if coupling and coupling.whole("ngeo", 1) != 1:
            raise InputError(
                f'its coupling "{coupling.name}" has several towers side by side, which cannot be imported'
            )
        tower = self._objects.type_of(coupling or line, *_TOWERS, column="pGeo:0" if coupling else "typ_id")
        km, own = row.length_km or 0.0, f":{circuit}:{circuit}"
        row.category, row.z1_ohm = "overhead", tower.pair(f"R_c1{own}", f"X_c1{own}") * km
        row.z0_ohm = tower.pair(f"R_c0{own}", f"X_c0{own}") * km or None
        row.y1_s, row.y0_s = (1e-6j * tower.number(f"B_c{k}{own}", 0.0) * km for k in "10")
        if row.z1_ohm and tower.number("frnom", self.frequency_hz) != self.frequency_hz:
            self._case.assume(_OTHER_FREQUENCY, f"line.{row.name}")
        if coupling:
            self._hung[coupling.id].append((row, tower, circuit))
        if tower.flag("i_mode", False) or not tower.has("xy_c:0:0"):
            if not row.z1_ohm:
                raise InputError(f'its tower "{tower.name}" has neither "xy_c" nor "X_c1". Add them to the export')
            return
        phases, wire = self._objects.ends(line, 2)[0].nodes, self._wire(tower, line, "c", circuit)
        if wire is None or (tower.has("xy_e:0:0") and self._wire(tower, line, "e", 0) is None):
            self._case.assume(_CONDUCTOR, f"line.{row.name}")
        fields: dict[str, Any] = {
            "length_km": km,
            "pole": self._pole(tower, line),
            "conductor": self._conductor(wire, {"name": "assumed conductor", **_TYPICAL}),
            "positions": [3 * circuit + 1, 3 * circuit + 2, 3 * circuit + 3],
            "phase_order": "".join("abc"[node - 1] for node in phases),
            "transposed": tower.flag(f"ktrto:{circuit}", False),
        }
        if conductivity_us_per_cm := tower.number("gearth", 0.0):
            fields["earth_resistivity_ohm_m"] = 1e4 / conductivity_us_per_cm
        elif line.number("rearth", 0.0) and not coupling:
            fields["earth_resistivity_ohm_m"] = line.number("rearth")
        if row.z1_ohm:
            fields |= {"z1_ohm": row.z1_ohm, "z0_ohm": row.z0_ohm, "b1_us": 1e6 * row.y1_s.imag or None}
        if wire and wire.number("sline", 0.0) > 0:
            row.rating_a = 1000 * wire.number("sline") * line.number("fline", 1.0)
        row.construction = fields

    def couple(self) -> None:
        """Once all lines are hung: circuits with a geometry share a corridor, and others are coupled by their Z0."""
        for coupling_id, circuits in self._hung.items():
            coupling = self._objects.by_id[coupling_id]
            with self._case.at(coupling.place):
                self._couple(coupling, circuits)

    def _couple(self, coupling: Object, circuits: list[tuple[BranchRow, Object, int]]) -> None:
        lengths = [row.length_km or 0.0 for row, *_ in circuits]
        km, first = sum(lengths) / len(lengths), circuits[0][0]
        is_reversed = {}
        for row, _, circuit in circuits:
            along = row.from_bus == first.from_bus or row.to_bus == first.to_bus
            against = row.from_bus == first.to_bus or row.to_bus == first.from_bus
            by_polarity = coupling.flag(f"dpolar:{circuit}", False) != coupling.flag(f"dpolar:{circuits[0][2]}", False)
            is_reversed[circuit] = against if along != against else by_polarity
            if row.construction and len(circuits) > 1:
                corridor = f"{coupling.name} ({coupling.id})"
                row.construction |= {"corridor": corridor, "length_km": km, "opposite": is_reversed[circuit]}
                if len(set(lengths)) > 1:
                    self._case.assume(_MEAN_LENGTH, f"line.{row.name}")
        for (one, tower, i), (other, _, j) in itertools.combinations(circuits, 2):
            if one.construction is None and (z_ohm := tower.pair(f"R_c0:{i}:{j}", f"X_c0:{i}:{j}") * km):
                spans = (0.0, 1.0), (0.0, 1.0) if is_reversed[i] == is_reversed[j] else (1.0, 0.0)
                self._case.mutuals.append(MutualRow(coupling.place, (one, other), spans, z_ohm))

    def _wire(self, tower: Object, line: Object, role: str, number: int) -> Object | None:
        """The type of a circuit's conductor ("c") or of an earth wire ("e"). A TypGeo leaves them to the line."""
        on_line = self._objects.linked(line, "pCondCir" if role == "c" else "pCondGnd")
        found = self._objects.linked(tower, f"pcond_{role}:{number}") or on_line
        return found if found and found.kind == "TypCon" else None

    def _conductor(self, wire: Object | None, stand_in: dict[str, Any]) -> str:
        key = ("conductor", wire.id if wire else stand_in["name"])
        if key not in self._names:
            self._add("conductors", key, wire, _fields_of(wire) if wire else stand_in)
        return self._names[key]

    def _fitting_earth_wire(self, tower: Object, positions: list[Any], places: list[Any]) -> dict[str, Any]:
        """The stand-in with which the geometry comes nearest to the Z0 - Z1 that the tower's type has."""
        wanted = tower.pair("R_c0:0:0", "X_c0:0:0") - tower.pair("R_c1:0:0", "X_c1:0:0")
        choices: list[dict[str, Any]] = [
            {"name": f"assumed earth wire, {r} ohm/km", "r_ohm_per_km": r, "gmr_mm": 0.78 * mm, "radius_mm": mm}
            for r in _EARTH_WIRE_OHM_PER_KM
            for mm in [max(3.7 / math.sqrt(r), 4.0)]
        ]
        if not (tower.has("X_c0:0:0") and places):
            return choices[0]
        wires = tuple(EarthWire(conductor="e", **at) for at in places)
        pole = Pole(name=tower.name, positions_m=tuple(positions[:3]), earth_wires=wires)

        def misfit(choice: dict[str, Any]) -> float:
            z012 = line_constants(
                pole,
                Conductor(name="c", **_TYPICAL),
                frequency_hz=self.frequency_hz,
                earth_resistivity_ohm_m=1e4 / (tower.number("gearth", 0.0) or 100.0),
                earth_wire_conductors={"e": Conductor(**choice)},
            ).z012_ohm_per_km
            # The resistance comes first, since the line must stay passive.
            error = z012[0, 0] - z012[1, 1] - wanted
            return float(abs(error.real) + 0.1 * abs(error.imag))

        with without_warnings():
            return min(choices, key=misfit)

    def _pole(self, tower: Object, line: Object) -> str:
        coupling = self._coupling_of.get(line.id)
        if coupling and tower.kind == "TypGeo":
            # The circuits of a corridor need one pole, so the first line's wires serve for all.
            line = self._objects.linked(coupling[0], "plines:0") or line
        key = ("pole", tower.id, line.text("pCondCir"), line.text("pCondGnd"))
        if key in self._names:
            return self._names[key]
        circuits = [k for k in range(tower.whole("nlcir", 0, among=_MAX_CIRCUITS) or 33) if tower.has(f"xy_c:{k}:0")]
        # A TypGeo's rows begin with the number of phases. Then come three x and three y.
        first = int(tower.kind == "TypGeo")
        if any(tower.number(f"xy_c:{k}:0" if first else f"nphas:{k}", 3.0) != 3 for k in circuits):
            raise InputError(f'its tower "{tower.name}" has a circuit that is not of three phases')
        positions = [
            [tower.number(f"xy_c:{k}:{first + phase}"), tower.number(f"xy_c:{k}:{first + 3 + phase}")]
            for k in circuits
            for phase in range(3)
        ]
        count = tower.whole("nlear", tower.whole("xy_e:SIZEROW", 0), among=_MAX_CIRCUITS)
        places = [{"x_m": tower.number(f"xy_e:{k}:0"), "y_m": tower.number(f"xy_e:{k}:1")} for k in range(count)]
        types = [self._wire(tower, line, "e", k) for k in range(count)]
        stand_in = {} if all(types) else self._fitting_earth_wire(tower, positions, places)
        earth_wires = [
            {"conductor": self._conductor(wire, stand_in), **at} for wire, at in zip(types, places, strict=True)
        ]
        fields: dict[str, Any] = {"positions_m": positions, "earth_wires": earth_wires}
        wires = filter(None, (self._wire(tower, line, "c", k) for k in circuits))
        bundles = {
            (size, wire.number("dsubc")) if (size := wire.whole("ncsub", 1)) > 1 else (1, None) for wire in wires
        }
        if len(bundles) > 1:
            raise InputError(f'the circuits of its tower "{tower.name}" differ in their bundles, which one pole cannot')
        if bundles:
            fields["bundle_size"], fields["bundle_spacing_m"] = bundles.pop()
        self._add("poles", key, tower, fields)
        return self._names[key]

    def _add(self, field: str, key: tuple[str, ...], source: Object | None, fields: dict[str, Any]) -> None:
        name = source.name if source else fields["name"]
        if name.casefold() in map(str.casefold, self._names.values()):
            name = f"{name} ({len(self._names)})"
        self._names[key] = name
        self._case.records[field].append((source.place if source else name, fields | {"name": name}))


def _fields_of(wire: Object) -> dict[str, Any]:
    """Of one conductor of a bundle. Without a GMR it is a solid one."""
    radius_mm = wire.number("diaco") / 2
    gmr_mm = wire.number("erpha", 0.0) or math.exp(-0.25) * radius_mm
    return {"r_ohm_per_km": wire.number("rpha"), "gmr_mm": gmr_mm, "radius_mm": radius_mm}
