"""What a study's figures rest on, in words."""

import hashlib
import os
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from pfcore.elements.load import Load
from pfcore.errors import counted
from pfcore.files import AnyPath, read_bytes
from pfcore.network import Network
from pfcore.profile import Profile
from pfcore.report.words import capital, duration_of, joined, span_words
from pfcore.results.solution import Solution
from pfcore.studies.verdicts import rule_in_words
from pfcore.version import __version__

if TYPE_CHECKING:
    from pfcore.studies.study import Study

_LAWS = {0.0: "constant power", 1.0: "constant current", 2.0: "constant impedance"}
_EARTH_MODELS = {"modified_carson": "the modified Carson equations", "full_carson": "Carson's full series"}
_MAX_LAWS_NAMED = 5


def assumptions(study: "Study") -> dict[str, list[str]]:
    """Sentences under each heading."""
    net, profile = study.network, _profile(study)
    loads = [load for load in net.loads if load.in_service or profile is not None]  # A profile can switch any in.
    limits = () if study.verdict is None else study.verdict.limits
    return {
        "Network": [f"{net.model_copy(update={'profile': None}).contents()}."],
        "Operating points": list(_operating_points(study)),
        "Load connection": [_tally(map(_connection, loads))],
        "Load model": list(_load_models(loads)),
        "Line capacitance": [_capacitance(net)],
        "Line impedance": list(_impedances(net)),
        "Limits in force": [
            f"{limit.name}: {rule_in_words(limit)}. Source: {limit.source.rstrip('.') or 'not stated'}."
            for limit in limits
        ]
        or ["None."],
        "Solution": list(_solution(study)),
        "Version": [f"pfcore {__version__}"],
    }


def checksums(study: "Study", inputs: Iterable[AnyPath]) -> list[tuple[str, str]]:
    """SHA-256 of the network as it was studied, and of each file. The folder that holds them all is not told."""
    content = hashlib.sha256(study.network.model_dump_json(exclude={"profile"}, exclude_defaults=True).encode())
    if (profile := _profile(study)) is not None:
        content.update(repr((profile.columns, [str(step) for step in profile.index])).encode())
        content.update(profile.cell_values.astype("<f8").tobytes())
    paths = list(dict.fromkeys(Path(path).resolve() for path in inputs))
    try:
        names = [path.relative_to(os.path.commonpath([each.parent for each in paths])).as_posix() for path in paths]
    except ValueError:  # They are on different drives.
        names = [path.name for path in paths]
    files = [(name, hashlib.sha256(read_bytes(path)).hexdigest()) for name, path in zip(names, paths, strict=True)]
    return [*files, ("The network and profile as studied", content.hexdigest())]


def _profile(study: "Study") -> Profile | None:
    """The one that was studied, which need not be the network's own."""
    return None if isinstance(study.result, Solution) else study.result.profile


def _tally(descriptions: Iterable[str]) -> str:
    counts = Counter(descriptions).most_common()
    if len(counts) < 2:
        return f"{capital(counts[0][0])} ({counted(counts[0][1], 'load')})." if counts else "No loads."
    rest = sum(count for _, count in counts[_MAX_LAWS_NAMED:])
    parts = [f"{count:,} {description}" for description, count in counts[:_MAX_LAWS_NAMED]]
    if rest:
        parts.append(f"{rest:,} other")
    return f"Loads: {'; '.join(parts)}."


def _connection(load: Load) -> str:
    if load.connection in ("delta", "open_delta"):
        return "between two phases" if len(load.nodes) == 2 else load.connection.replace("_", " ")
    to_earth = load.neutral_node in (None, 0)
    if len(load.nodes) == 1:
        return "single-phase" + (" to earth" if to_earth else "")
    if not to_earth:
        return "wye on a neutral conductor"
    if load.earthing_ohm:
        return "wye earthed through an impedance"
    return "earthed wye" if load.earthed else "unearthed wye"


def _load_models(loads: list[Load]) -> Iterator[str]:
    def law(exponent: float, shares: tuple[float, float, float] | None) -> str:
        if shares:
            return f"ZIP {'/'.join(f'{share:g}' for share in shares)}"
        return _LAWS.get(exponent, f"exponent {exponent:g}")

    laws = ((law(load.p_exponent, load.p_zip), law(load.q_exponent, load.q_zip)) for load in loads)
    yield _tally(p if p == q else f"{p} for P with {q} for Q" for p, q in laws)
    if banded := sum(load.band is not None for load in loads):
        yield f"Outside a band of voltage, the law gives way to an impedance for {counted(banded, 'load')}."


def _capacitance(net: Network) -> str:
    count = sum(net.line_capacitance if line.capacitance is None else line.capacitance for line in net.lines)
    if not net.lines:
        return "No lines."
    if count in (0, len(net.lines)):
        return "Included, as each line's data give it." if count else "Left out."
    return f"Included for {count:,} of {counted(len(net.lines), 'line')}."


def _impedances(net: Network) -> Iterator[str]:
    sections = [(line, section) for line in net.lines for section in line.all_sections]
    built = [line for line, section in sections if section.line_type is None]
    if built:
        resistivities = sorted({line.earth_resistivity_ohm_m or net.earth_resistivity_ohm_m for line in built})
        ends = dict.fromkeys(f"{resistivity:g}" for resistivity in (resistivities[0], resistivities[-1]))
        model = _EARTH_MODELS.get(net.earth_model, net.earth_model)
        earth = f"over earth of {' to '.join(ends)} Ω·m"
        yield f"From conductors and towers for {counted(len(built), 'section')}, by {model}, {earth}."
    if typed := len(sections) - len(built):
        yield f"From line types for {counted(typed, 'section')}."
    if transposed := sum(section.transposed for _, section in sections):
        yield f"Fully transposed: {counted(transposed, 'section')}."
    if not sections:
        yield "No lines."


def _operating_points(study: "Study") -> Iterator[str]:
    if isinstance(study.result, Solution):
        yield "One, at the network's base values."
        return
    index, failed = study.result.profile.index, len(study.result.failed)
    each = f" of {length}" if (length := duration_of(index, 1)) else ""
    unsolved = f" {failed:,} of them had no solution." if failed else ""
    yield f"{counted(len(index), 'step')}{each}: {span_words(index, 0, len(index) - 1)}.{unsolved}"
    yield from study.result.profile.notes


def _solution(study: "Study") -> Iterator[str]:
    net, result = study.network, study.result
    error_pu = result.error_pu if isinstance(result, Solution) else result.error_pu.max()
    yield f"A power flow in phase coordinates. The largest error of a voltage is estimated at {error_pu:.0e} pu."
    kinds = {"tap regulator": net.tap_regulators, "capacitor control": net.capacitor_controls}
    if net.storage_controls and study.controls_act:
        yield "Storage controls dispatch their batteries for the network as built. Outages and plans keep to that."
    if controls := [counted(len(records), kind) for kind, records in kinds.items() if records]:
        yield f"{'Acting' if study.controls_act else 'Frozen'}: {joined(controls)}."
