"""The report: one HTML file that needs nothing else."""

import os
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path

import jinja2

import pfcore
from pfcore.errors import counted
from pfcore.files import AnyPath, write_text
from pfcore.report.arguments import require
from pfcore.report.assumptions import assumptions, checksums
from pfcore.report.findings import findings_of
from pfcore.report.page_tables import page_tables
from pfcore.report.pictures import Picture, pictures_of
from pfcore.report.words import descriptions
from pfcore.studies.study import Study

_MAX_LEADING_NOTES, _MAX_WARNINGS, _MAX_REASONS = 2, 30, 3


def write_report(study: Study, path: AnyPath, *, inputs: Iterable[AnyPath] = ()) -> None:
    """Save a study as one HTML page that opens offline. It gives the checksum of each file of `inputs`."""
    require(study, Study)
    inputs = [inputs] if isinstance(inputs, str | os.PathLike) else list(inputs)
    write_text(path, report_html(study, pictures_of(study), inputs), inputs=inputs)


def report_html(
    study: Study, pictures: dict[str, Picture], inputs: Sequence[AnyPath], warnings: Iterable[str] = (), title: str = ""
) -> str:
    """`warnings` are further ones, from reading the files."""
    loader, net = jinja2.PackageLoader("pfcore.report"), study.network
    environment = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined)
    leading, every = descriptions(net.notes)[:_MAX_LEADING_NOTES], list(dict.fromkeys([*warnings, *study.warnings]))
    unshown = [f"And {len(every) - _MAX_WARNINGS:,} more."] * (len(every) > _MAX_WARNINGS)
    return environment.get_template("report.html").render(
        title=title or net.name or next((Path(file).name for file in inputs), "Network"),
        version=pfcore.__version__,
        findings=findings_of(study),
        pictures=pictures,
        tables=page_tables(study),
        notes=() if study.verdict is None else study.verdict.notes,
        search_notes=() if study.rephasing is None else study.rephasing.notes,
        untested=_untested(study),
        has_causes=study.attribution is not None,
        has_remedy=study.rephasing is not None and len(study.rephasing.trade_off) > 1,
        assumptions=assumptions(study),
        checksums=checksums(study, inputs),
        leading_notes=leading,
        other_notes=[note for note in net.notes if note not in leading],
        warnings=every[:_MAX_WARNINGS] + unshown,
        warning_count=len(every),
    )


def _untested(study: Study) -> str:
    reasons = Counter(study.standalone.skipped.values()).most_common(_MAX_REASONS)
    return " ".join(f"A line is left out if {reason} ({counted(count, 'line')})." for reason, count in reasons)
