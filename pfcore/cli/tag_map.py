"""The part of `pfcore check` that looks at a profile's file."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from pfcore.cli import table_options, terminal
from pfcore.errors import InputError, counted, without_warnings

if TYPE_CHECKING:
    from pfcore.cli.job import Job
    from pfcore.network import Network

_ROWS_SHOWN = 60


def propose_tag_map(job: "Job", net: "Network", files: list[Path]) -> dict[str, Any]:
    """Show a tag map, unless one was given or the network knows every header. Gives the files to save."""
    from pfcore.network.columns import match_columns
    from pfcore.network.tags import proposed_tags
    from pfcore.tables import TableFormat, read_steps, table_text
    from pfcore.tables.reading import raw_series
    from pfcore.tables.tag_map import tag_map

    options = table_options.for_profile()
    if "columns" in options:
        return {}
    with job.reading(), without_warnings():
        raw = raw_series(files, TableFormat(**options))
    names = list(raw.columns)
    unmatched = match_columns(net, names).unmatched
    proposal = proposed_tags(net, raw, [name for at, name in enumerate(names) if at not in unmatched])
    mapped = proposal["column"] != ""
    if (proposal["column"] == proposal.index)[mapped].all() and _reads_as_it_is(net, files, options):
        return {}
    terminal.say(
        f"\nProposed tag map: {proposal.index[mapped].nunique()} of {counted(len(names), 'tag')} have a column."
    )
    for line in table_text(proposal.iloc[:_ROWS_SHOWN]).lstrip("\ufeff").splitlines():
        terminal.say(f"  {line}")
    if len(proposal) > _ROWS_SHOWN:
        terminal.say(f"  ... and {len(proposal) - _ROWS_SHOWN:,} more")
    where = f"Open {job.out / 'tags.csv'}" if job.out else "With --out DIR it is saved as tags.csv. Open it"
    terminal.say()
    terminal.paragraph(
        f"It goes by the names alone. {where}, confirm each row and the sign of each power, and pass it with --columns."
    )
    if mapped.any():
        try:
            with job.reading():
                read_steps(files, TableFormat(**options, columns=tag_map(proposal)))
        except InputError as error:
            terminal.complain(f"With this map, the file still has to be mended or given options. {error}")
    return {"tags.csv": proposal}


def _reads_as_it_is(net: "Network", files: list[Path], options: dict[str, Any]) -> bool:
    """Whether the headers serve, whatever the cells hold."""
    from pfcore.powerflow import as_profile
    from pfcore.tables import TableFormat

    lenient: dict[str, Any] = options | {"bad_data": "skip"}
    try:
        with without_warnings():
            net.updated(profile=as_profile(net, files, TableFormat(**lenient)))
    except InputError:
        return False
    return True
