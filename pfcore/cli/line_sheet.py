"""Applies the methods of `pfcore.lines` to one line of a network, for `pfcore line`."""

import functools
import typing
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from pfcore import lines
from pfcore.arrays import ComplexArray
from pfcore.cli import terminal
from pfcore.compile.network import compile_network
from pfcore.elements.base import PHASES
from pfcore.elements.line import Line
from pfcore.errors import InputError
from pfcore.io.line_file import LineStudy
from pfcore.lines.along import Loading, load_problems
from pfcore.lines.arguments import raise_if_any, unit_current
from pfcore.lines.cross_section import kron_reduce
from pfcore.lines.two_ports import TwoPortModel
from pfcore.network import Network
from pfcore.phasors import POSITIVE, SQRT3

# The capacity is tabulated in twentieths of the line's length, up to five times that length.
_LENGTH_SHARES = np.arange(1, 101) / 20
_SHARES_SHOWN = [4, 9, 19, 39, 99]


class LineSheet:
    """Every study that the line allows. All are made first, so that a refusal comes before any result."""

    def __init__(self, net: Network, line: Line, study: LineStudy) -> None:
        self.tables: dict[str, pd.DataFrame] = {}
        self._plots: dict[str, tuple[str, Any]] = {}
        self._output: list[Callable[[], None]] = []
        self._net, self._line = net, line
        self._lengths_km = [section.length_km or 0.0 for section in line.all_sections]
        self._length_km = sum(self._lengths_km)
        self._phases = [line.nodes.index(node) for node in PHASES if node in line.nodes]
        self._letters = ["abc"[line.nodes[k] - 1] for k in self._phases]
        self._neutrals = [k for k, node in enumerate(line.nodes) if node not in PHASES]
        self._study = study = study.updated(rated_kv=study.rated_kv or self._bus_kv() or study.supply_kv)
        self._along_loads: list[Loading] = [*study.point_loads, *study.distributed_loads]
        raise_if_any(load_problems([*self._along_loads, *study.point_capacitors], self._length_km))

        self._say(f'Line "{line.name}": {self._length_km:g} km at {net.frequency_hz:g} Hz.')
        sections = self._constants()
        if not self._phases or len(self._phases) + len(self._neutrals) < len(line.nodes):
            self._say("The other studies need a line that carries a, b or c, each at most once.")
        elif not (self._length_km and all(section.z_ohm_per_km.diagonal().all() for section in sections)):
            self._say("The other studies need a line with a length and an impedance.")
        else:
            self._studies([self._phases_only(section) for section in sections])

    def show(self) -> None:
        for part in self._output:
            part()

    def figures(self) -> dict[str, Any]:
        from matplotlib.figure import Figure

        from pfcore.report import line_figures

        return {
            name: getattr(line_figures, plot)(subject, ax=Figure(layout="constrained").add_subplot()).figure
            for name, (plot, subject) in self._plots.items()
        }

    def _say(self, text: str) -> None:
        self._output += [terminal.say, functools.partial(terminal.paragraph, text)]

    def _table(self, title: str, frame: pd.DataFrame, digits: int = 4) -> None:
        self._output.append(functools.partial(terminal.table, title, frame, digits=digits))

    def _bus_kv(self) -> float | None:
        if not (self._net.sources or self._net.machines or self._net.buses):
            return None
        circuit = compile_network(self._net)
        bus = [name.casefold() for name in circuit.bus_names].index(self._line.from_bus.casefold())
        return float(circuit.bus_kv[bus]) if circuit.has_kv[bus] else None

    def _constants(self) -> list[lines.LineConstants]:
        """Each section's matrices, and a note of whatever else the network says about the line."""
        line, library = self._line, self._net.line_library()
        sections = [library.constants([(line, section)]) for section in line.all_sections]
        if not library.has_capacitance(line):
            self._say("Its capacitance is left out, as in the network.")
            sections = [
                lines.LineConstants(s.z_ohm_per_km, 0 * s.y_siemens_per_km, s.neutral_transfer, s.rating_a)
                for s in sections
            ]
        if any(section.corridor for section in line.all_sections):
            self._say("It is studied alone, without the other circuits of its corridor.")
        if line.open_from or line.open_to or not line.in_service:
            self._say("It is studied as closed and in service, which it is not in the network.")
        labels = ["abc"[node - 1] if node in PHASES else f"node {node}" for node in line.nodes]
        matrices = {}
        for number, (section, built) in enumerate(zip(sections, line.all_sections, strict=True), 1):
            where = f" of section {number} ({built.length_km:g} km)" if line.sections else ""
            matrices[number] = _entries(labels, **self._per_km(section.z_ohm_per_km, section.y_siemens_per_km))
            self._table(f"Impedance{where}, ohm/km", _square(section.z_ohm_per_km, labels))
            if section.y_siemens_per_km.any():
                c_nf = self._per_km(section.z_ohm_per_km, section.y_siemens_per_km)["c_nf_per_km"]
                self._table(f"Capacitance{where}, nF/km", pd.DataFrame(c_nf, labels, labels))
            if built.pole:
                name = f"pole_{number}.png" if line.sections else "pole.png"
                self._plots[name] = "plot_pole", self._net[f"pole.{built.pole}"]
        self.tables["constants.csv"] = pd.concat(matrices, names=["section"])
        return sections

    def _per_km(self, z: ComplexArray, y: ComplexArray) -> dict[str, Any]:
        c_nf = 1e9 * y.imag / (2 * np.pi * self._net.frequency_hz)
        return {"r_ohm_per_km": z.real, "x_ohm_per_km": z.imag, "c_nf_per_km": c_nf}

    def _phases_only(self, section: lines.LineConstants) -> lines.LineConstants:
        """In the order a, b, c, with the line's own neutrals earthed all along it."""
        count, ordered = len(self._phases), section.reordered([k + 1 for k in self._phases + self._neutrals])
        z, transfer = kron_reduce(ordered.z_ohm_per_km, count)
        others = ordered.neutral_transfer[:, :count] + ordered.neutral_transfer[:, count:] @ transfer
        y, rating_a = ordered.y_siemens_per_km[:count, :count], ordered.rating_a[:count]
        return lines.LineConstants(z, y, np.vstack([transfer, others]), rating_a)

    def _studies(self, sections: list[lines.LineConstants]) -> None:
        study, count = self._study, len(self._phases)
        if self._neutrals:
            self._say("From here on, the conductors that are not phases are taken as earthed all along the line.")
        if count == 2:
            self._say(
                "Its two phases are taken as 120 degrees apart, which the halves of a centre-tapped supply are not."
            )
        if len(sections) > 1:
            self._say("The two-ports join the sections in order. The other studies use their mean, weighted by length.")
        mean = lines.LineConstants(
            np.average([section.z_ohm_per_km for section in sections], 0, self._lengths_km),
            np.average([section.y_siemens_per_km for section in sections], 0, self._lengths_km),
            np.zeros((0, count), complex),
            np.fmin.reduce([section.rating_a for section in sections]),
        )
        if count == 3:
            z012, y012, labels = mean.z012_ohm_per_km, mean.y012_siemens_per_km, ["zero", "positive", "negative"]
            self._table("Sequence impedance, ohm/km", _square(z012, labels))
            parts = {"r_ohm_per_km": z012.real, "x_ohm_per_km": z012.imag}
            self.tables["sequence.csv"] = _entries(
                labels, **parts, g_siemens_per_km=y012.real, b_siemens_per_km=y012.imag
            )
        two_ports = self._two_ports(sections)
        if study.rated_kv is None:
            self._say("Give --rated-kv for the transfer capacity, the far end and the voltage along the line.")
        else:
            supply_kv = study.supply_kv or study.rated_kv
            capacity_mva = self._capacity(mean, study.rated_kv) if count == 3 else np.nan
            s_mva = capacity_mva if study.s_mva is None else study.s_mva
            if np.isnan(s_mva):
                self._say("No transfer capacity is known for this line. Give --s-mva for the voltages at a load.")
            else:
                self._far_end(two_ports, supply_kv, s_mva)
            if self._along_loads or not np.isnan(s_mva):
                self._along(mean, supply_kv, s_mva)
        if count == 3:
            self._laterals(complex(mean.z012_ohm_per_km[1, 1]))

    def _two_ports(self, sections: list[lines.LineConstants]) -> dict[str, lines.TwoPort]:
        parts = [(section, km) for section, km in zip(sections, self._lengths_km, strict=True) if km]
        two_ports = {
            model: functools.reduce(lines.TwoPort.followed_by, [part.two_port(km, model=model) for part, km in parts])
            for model in typing.get_args(TwoPortModel)
        }
        matrices = {(model, name): getattr(ports, name) for model, ports in two_ports.items() for name in "abcdAB"}
        entries = {key: _entries(self._letters, re=matrix.real, im=matrix.imag) for key, matrix in matrices.items()}
        self.tables["two_ports.csv"] = pd.concat(entries, names=["model", "matrix"])
        exact = two_ports["exact"]
        charged = exact.c.any()
        uncharged = "" if charged else ", with a = d = 1 and c = 0"
        self._say(f"The exact two-port is Vs = a Vr + b Ir, Is = c Vr + d Ir{uncharged}.")
        self._table("Matrix b, ohm", _square(exact.b, self._letters))
        if charged:
            self._table("Matrix a", _square(exact.a, self._letters, 8))
            self._table("Matrix c, uS", _square(1e6 * exact.c, self._letters))
            self._table("Matrix d", _square(exact.d, self._letters, 8))
        return two_ports

    def _capacity(self, mean: lines.LineConstants, rated_kv: float) -> float:
        study = self._study
        table = lines.transfer_capacity(
            mean,
            self._length_km * _LENGTH_SHARES,
            rated_kv=rated_kv,
            supply_kv=study.supply_kv,
            drop_pct=study.drop_pct,
            power_factor=study.power_factor,
            rating_a=self._line.rating_a,
            model="distributed" if self._line.distributed else "exact",
        )
        self.tables["capacity.csv"], self._plots["capacity.png"] = table, ("plot_transfer_capacity", table)
        shown = table.iloc[_SHARES_SHOWN].drop(columns="transposed_capacity_mva").rename(index="{:g}".format)
        limits = f"a drop of {study.drop_pct:g} % of {rated_kv:g} kV, at a power factor of {study.power_factor:g}"
        self._table(f"Transfer capacity for {limits}", shown, digits=3)
        if table["thermal_mva"].isna().all():
            self._say("The line has no rating, so this is the drop limit alone. Give --rating-a for the thermal limit.")
        return float(table["capacity_mva"].to_numpy()[_LENGTH_SHARES == 1][0])

    def _far_end(self, two_ports: dict[str, lines.TwoPort], supply_kv: float, s_mva: float) -> None:
        volts = 1000 * supply_kv / SQRT3 * POSITIVE[[self._line.nodes[k] - 1 for k in self._phases]]
        amps = 1e6 * s_mva / len(volts) * unit_current(self._study.power_factor) / volts.conj()
        rows = {}
        for model, ports in two_ports.items():
            ends = ports.ends(sending_volts=volts, sending_amps=amps)
            far = ends.receiving
            if np.abs(far.volts / volts - 1).max() >= 1:
                raise InputError(f"the line cannot carry {s_mva:g} MVA: the drop would exceed the supply's voltage")
            rows[model] = {
                **{f"v{letter}_kv": abs(v) / 1000 for letter, v in zip(self._letters, far.volts, strict=True)},
                **{index: float(getattr(far, index)) for index in ("vuf_pct", "lvur_pct", "pvur_pct")},
                "neutral_a": abs(far.neutral_amps.sum()) if far.neutral_amps.size else np.nan,
                "earth_a": abs(far.earth_amps),
                "loss_mw": float(ends.loss_mw),
            }
        self.tables["far_end.csv"] = table = pd.DataFrame(rows).T.rename_axis("model")
        self._table(f"The far end, to earth, with {s_mva:.5g} MVA entering in balance at {supply_kv:g} kV", table)

    def _along(self, mean: lines.LineConstants, supply_kv: float, s_mva: float) -> None:
        study, count = self._study, len(self._phases)
        if count == 2:
            self._say("The voltage along the line is left out: it needs one phase or three.")
            return
        loads = self._along_loads or [lines.DistributedLoad(s_mva=s_mva, power_factor=study.power_factor)]
        to_basis = 1 if count == 3 else 1 / SQRT3
        result = lines.voltage_along_line(
            complex(mean.z012_ohm_per_km[1, 1] if count == 3 else mean.z_ohm_per_km[0, 0]),
            self._length_km,
            [*loads, *study.point_capacitors],
            supply_kv=to_basis * supply_kv,
            far_kv=study.far_kv and to_basis * study.far_kv,
            phases=3 if count == 3 else 1,
        )
        self.tables["along.csv"] = result.table
        self._plots |= {
            "voltage.png": ("plot_voltage_along_line", result),
            "loss.png": ("plot_loss_along_line", result),
        }
        loading = "its loads" if self._along_loads else f"{s_mva:.5g} MVA spread evenly"
        loading += " and its capacitors" if study.point_capacitors else ""
        fed = f"{abs(result.supply_amps):.1f} A" + (
            f" and {abs(result.far_supply_amps):.1f} A from the far end" if study.far_kv else ""
        )
        self._say(
            f"Along the line, with {loading}: the lowest voltage is {result.lowest_kv:.4f} kV "
            f"{'between phases' if count == 3 else 'to earth'}, at {result.lowest_at_km:.4g} km. "
            f"The loss is {1000 * result.loss_mw:.3f} kW, and the supply gives {fed}."
        )

    def _laterals(self, z1_ohm_per_km: complex) -> None:
        net, line, power_factor = self._net, self._line, self._study.power_factor
        try:
            textbook = lines.textbook_lateral_ratios(z1_ohm_per_km, power_factor=power_factor)
        except InputError as error:
            self._say(f"Laterals are left out: {error}.")
            return
        self.tables["textbook_laterals.csv"] = textbook
        self._table("Laterals against three phases, by the textbook", textbook.drop(columns="neutral_share"), digits=2)
        built = max(line.all_sections, key=lambda section: section.length_km or 0.0)
        if built.pole is None or len(self._neutrals) > 2:
            return
        wires: dict[str, Any] = {wire.name.casefold(): wire for wire in (*net.conductors, *net.cables)}
        names = [built.conductor] * 3 + [built.neutral_conductor or built.conductor] * len(self._neutrals)
        self.tables["laterals.csv"] = exact = lines.lateral_ratios(
            net[f"pole.{built.pole}"],
            [wires[str(name).casefold()] for name in names],
            power_factor=power_factor,
            frequency_hz=net.frequency_hz,
            earth_resistivity_ohm_m=line.earth_resistivity_ohm_m or net.earth_resistivity_ohm_m,
            earth_model=net.earth_model,
            earth_wire_conductors={conductor.name: conductor for conductor in net.conductors},
            positions=[line.conductor_positions(built)[k] + 1 for k in self._phases + self._neutrals],
        )
        self._table(f'Laterals against three phases, on pole "{built.pole}"', exact, digits=2)


def _square(matrix: ComplexArray, labels: list[str], digits: int = 4) -> pd.DataFrame:
    # Adding zero turns -0.0 into 0.0.
    rounded = matrix.round(digits) + 0j
    return pd.DataFrame([[f"{value: .{digits}f}" for value in row] for row in rounded], labels, labels)


def _entries(labels: list[str], **matrices: Any) -> pd.DataFrame:
    """A row for each entry, and a column for each matrix."""
    index = pd.MultiIndex.from_product([labels, labels], names=["row", "column"])
    return pd.DataFrame({name: matrix.ravel() for name, matrix in matrices.items()}, index)
