"""How far a study's data can be trusted: its towers, its profile, and its agreement with meters."""

from collections.abc import Iterator, Sequence

from pfcore.errors import counted
from pfcore.network.assumption import assumed_names
from pfcore.report.findings import phasing_words
from pfcore.report.tables import Cell, Table
from pfcore.report.words import capital, duration_of, joined
from pfcore.results.concerns import concerns
from pfcore.results.solution import Solution
from pfcore.studies.study import Study
from pfcore.studies.verdicts import PASS, UNKNOWN
from pfcore.studies.verdicts.caveats import sequence_lines

_MAX_CHARACTERS = 300
_TOWER_TOPICS = {
    "line_default_tower": "on the default tower of their voltage level",
    "line_typical_tower": "on a typical tower from the catalogue",
    "line_implied_length": "with a length taken from X1",
}


def trust_table(study: Study, warnings: Sequence[str]) -> Table:
    rows = [
        [Cell(topic), Cell(text, f"prose {UNKNOWN if is_doubt else PASS if is_doubt is not None else ''}")]
        for topic, text, is_doubt in _rows(study, warnings)
    ]
    return Table("How far the data can be trusted", [], rows)


def _rows(study: Study, warnings: Sequence[str]) -> Iterator[tuple[str, str, bool | None]]:
    """Each topic, what is known of it, and whether that is a reason for doubt."""
    if study.network.lines:
        yield "Towers", *_towers(study)
    if study.phasing is not None:
        yield "Phasing", " ".join(phasing_words(study.phasing)), True
    others = (each for each in study.network.assumptions if each.topic not in (*_TOWER_TOPICS, "line_transposed"))
    if assumed := [f"{each.text.split('. ')[0]} ({each.count:,} times)" for each in others if each.moves_vuf]:
        yield "Assumed", capital(f"{'; '.join(assumed)}. These move the VUF."), True
    yield "Loads", *_profile(study)
    branches = sum(each.in_service for each in (*study.network.lines, *study.network.transformers))
    if (studied := 0 if study.outages is None else len(study.outages.table)) < branches:
        some = f"Only {studied:,} studied, of {branches:,} lines and transformers." if studied else "None was studied."
        yield "Outages", some, True
    yield "Meters", *_meters(study)
    if found := list(concerns(study.result)):
        yield "Power flow", " ".join(found), True
    if warnings:
        first = warnings[0] if len(warnings[0]) <= _MAX_CHARACTERS else warnings[0][:_MAX_CHARACTERS] + "…"
        more = f" There {'is 1' if len(warnings) == 2 else f'are {len(warnings) - 1:,}'} more at the end of the page."
        yield (
            "Warnings",
            capital(first.removesuffix(".")) + ("." if first[-1] not in "?…" else "") + more * (len(warnings) > 1),
            True,
        )


def _towers(study: Study) -> tuple[str, bool]:
    net, by_sequence = study.network, sequence_lines(study.network)
    counts = {words: len(assumed_names(net, topic)) for topic, words in _TOWER_TOPICS.items()}
    doubts = [f"{count:,} {words}" for words, count in counts.items() if count]
    if by_sequence.names:
        has_km = by_sequence.of_km and not assumed_names(net, "line_length")
        share = f" ({100 * by_sequence.km / by_sequence.of_km:.3g} % of the length)" if has_km else ""
        doubts.insert(0, f"{len(by_sequence.names):,}{share} known only by Z1 and Z0, and so taken as transposed")
    lines = counted(by_sequence.of_lines, "three-phase line")
    if not doubts:
        return f"The network file gives the construction of every line ({lines}).", False
    return f"Of {lines}: {joined(doubts)}." + (" The real VUF may be higher." if by_sequence.names else ""), True


def _profile(study: Study) -> tuple[str, bool]:
    if isinstance(result := study.result, Solution):
        return "One operating point, with no profile. Other hours may be worse.", True
    profile = result.profile
    lasting = f" ({each})" if (each := duration_of(profile.index, len(profile))) else ""
    counts = {"filled in for bad data": profile.filled, "skipped for bad data": profile.skipped}
    gaps = [
        f"{len(steps):,} {words}"
        for words, steps in (counts | {"without a solution": result.failed}).items()
        if len(steps)
    ]
    return f"{counted(len(profile), 'step')}{lasting}: {joined(gaps) or 'none filled in or skipped'}.", bool(gaps)


def _meters(study: Study) -> tuple[str, bool | None]:
    found = study.diagnosis
    if found is None:
        return "The model was not compared with any meter.", None
    gap_pct = found.readings["measured_pct"] - found.readings["modelled_pct"]
    sentences = []
    if len(gap_pct):
        meters = counted(len(gap_pct.index.unique(0)), "meter")
        sentences.append(f"The model is off {meters} by {(gap_pct**2).mean() ** 0.5:.2f} % VUF, r.m.s.")
    agrees = found.fits and found.likely[0] == "none"
    if found.fits:
        sentences.append(
            "The usual errors can explain that." if agrees else "The usual errors do not explain that well."
        )
    else:
        sentences.append("No explanation that was tried fits the readings.")
    return " ".join(sentences), not agrees
