"""The report: one HTML file that needs nothing else, and shows its answer without its script."""

import base64
import functools
import hashlib
import os
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import jinja2

from pfcore.errors import counted
from pfcore.files import AnyPath, write_text
from pfcore.report import summary
from pfcore.report.arguments import require
from pfcore.report.assumptions import assumptions, checksums
from pfcore.report.explorer import explorer_of
from pfcore.report.extras import diagnosis_section, headroom_section
from pfcore.report.findings import findings_of
from pfcore.report.page_tables import page_tables
from pfcore.report.pictures import Picture, picture_of, pictures_of
from pfcore.report.trust import trust_table
from pfcore.report.words import capital, cause_words, descriptions
from pfcore.studies.planning.headroom import Headroom
from pfcore.studies.study import Study
from pfcore.version import __version__

_MAX_WARNINGS, _MAX_REASONS = 30, 3
_COILS = "M-9 0a5.5 5.5 0 1 0 11 0a5.5 5.5 0 1 0-11 0M-2 0a5.5 5.5 0 1 0 11 0a5.5 5.5 0 1 0-11 0"


def write_report(
    study: Study, path: AnyPath, *, inputs: Iterable[AnyPath] = (), headroom: Headroom | None = None
) -> None:
    """Save a study as one HTML page that opens offline.

    It gives the checksum of each file of `inputs`, and has a section on `headroom` if that is given.

    `study` comes from `pfcore.study`, and `path` is the page's file.

    Example: `pf.report.write_report(pf.study(net), "report.html")`.
    """
    require(study, Study)
    if headroom is not None:
        require(headroom, Headroom)
    inputs = [inputs] if isinstance(inputs, str | os.PathLike) else list(inputs)
    write_text(path, report_html(study, pictures_of(study), inputs, headroom=headroom), inputs=inputs)


def report_html(
    study: Study,
    pictures: dict[str, Picture],
    inputs: Sequence[AnyPath],
    warnings: Iterable[str] = (),
    title: str = "",
    *,
    headroom: Headroom | None = None,
    known_checksums: Sequence[tuple[str, str]] = (),
) -> str:
    """`warnings` are further ones, from reading the files. `known_checksums` are those of an earlier report of it."""
    net, every = study.network, list(dict.fromkeys([*warnings, *study.warnings]))
    assumed = set(map(str, net.assumptions))
    leading = [note for note in descriptions(net.notes) if note not in assumed][:1]
    explorer, best = explorer_of(study), study.recommended
    numbers = explorer.bus_numbers, explorer.outage_numbers
    extras = [] if study.diagnosis is None else [diagnosis_section(study.diagnosis, explorer.bus_numbers)]
    extras += [] if headroom is None else [headroom_section(study, headroom, explorer.bus_numbers)]
    environment, findings = _environment(), findings_of(study)
    script = environment.loader.get_source(environment, "explorer.js")[0].replace("\r\n", "\n")  # type: ignore[union-attr]
    return environment.get_template("report.html").render(
        title=title or net.name or next((Path(file).name for file in inputs), "Network"),
        version=__version__,
        findings=findings,
        verdict=summary.verdict_table(study, *numbers),
        options=summary.options_table(study),
        work=None if best is None else summary.changes_table(study, best, f"The work of option {best}"),
        trust=trust_table(study, every),
        explorer=explorer,
        coils=_COILS,
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        pictures=pictures | {f"{each.id}_figure": picture_of(each.draw, "") for each in extras},
        tables=page_tables(study, *numbers),
        unfinished=study.unfinished,
        cautions=findings.cautions,
        extras=extras,
        outage_notes=() if study.outages is None else study.outages.notes,
        study_notes=study.notes,
        untested=_untested(study),
        has_causes=study.attribution is not None,
        assumptions=assumptions(study),
        checksums=known_checksums or checksums(study, inputs),
        leading_notes=leading,
        other_notes=[note for note in net.notes if note not in leading],
        warnings=every[:_MAX_WARNINGS]
        + ([f"And {len(every) - _MAX_WARNINGS:,} more."] if len(every) > _MAX_WARNINGS else []),
    )


@functools.cache
def _environment() -> jinja2.Environment:
    loader = jinja2.PackageLoader("pfcore.report")
    environment = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined)
    environment.filters.update(capital=capital, cause_words=cause_words)
    compact: dict[str, Any] = {"separators": (",", ":"), "allow_nan": False}
    environment.policies["json.dumps_kwargs"] = compact
    return environment


def _untested(study: Study) -> str:
    reasons = Counter(study.standalone.skipped.values()).most_common(_MAX_REASONS)
    return " ".join(f"A line is left out if {reason} ({counted(count, 'line')})." for reason, count in reasons)
