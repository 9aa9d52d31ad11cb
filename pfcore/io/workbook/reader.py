"""Reads a network from a workbook or a folder of CSV files."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from pfcore.errors import InputError, listed
from pfcore.io.options import ReadOptions
from pfcore.io.toml_reader import FORMAT, check_format, profile_of
from pfcore.io.workbook.book import Book
from pfcore.io.workbook.columns import Column, columns_of
from pfcore.io.workbook.layout import PROFILE, SETTINGS, nested_tables, record_tables, setting_columns
from pfcore.io.workbook.records import Draft, attach, drafts_of, fields_of
from pfcore.network import Network
from pfcore.problems import Problem
from pfcore.tables.format import TableFormat


def read_workbook(path: Path, options: ReadOptions) -> Network:
    book = Book(path, [SETTINGS, PROFILE, *record_tables(), *nested_tables()])
    if book.pages.keys().isdisjoint(record_tables()) and SETTINGS not in book.pages and not book.problems:
        cause = f"it holds no table of a network, such as {listed(['buses', 'lines', 'loads'])}"
        raise InputError(f"{cause}. To see the layout, convert an example to .xlsx", str(path))
    settings = _settings(book)
    drafts = {table: drafts_of(book, table, cls) for table, cls in record_tables().items() if table in book.pages}
    for table, layout in nested_tables().items():
        attach(book, table, layout, drafts.get(layout.outer, ()))
    records = {table: [draft.checked(book) for draft in each] for table, each in drafts.items()}
    if book.problems:
        book.finish()
    fields: dict[str, Any] = (settings.fields if settings else {}) | records
    if "frequency_hz" not in fields:
        if options.frequency_hz is None:
            cause = f'the frequency is missing. Give "frequency_hz" in the table "{SETTINGS}", or as an option'
            raise InputError(cause, str(path))
        fields["frequency_hz"] = options.frequency_hz
    fields[PROFILE] = _profile(book, fields.get(PROFILE), fields)
    try:
        network = Network(**fields)
    except InputError as error:
        _trace(book, error.details, settings, drafts)
    book.finish()
    return network


def _settings(book: Book) -> Draft | None:
    for_table = (
        column._replace(name=f"{PROFILE}.{column.name}", path=("table options", *column.path))
        for column in columns_of(TableFormat)
    )
    columns: list[Column] = [*setting_columns(with_whole_complex=True), *for_table]
    if (row := book.settings(SETTINGS, columns, repeated=["notes"])) is None:
        return None
    check_format(row.values.get("format", FORMAT), book.path)
    fields = fields_of(book, row, columns)
    table_options = fields.pop("table options", {})
    if PROFILE in fields:
        fields[PROFILE] = {"file": fields[PROFILE], **table_options}
    elif table_options:
        fields[PROFILE] = table_options
    return Draft(Network, row, columns, fields)


def _profile(book: Book, entry: Mapping[str, Any] | None, fields: dict[str, Any]) -> Any:
    """From the file that the settings name, or else from the table `profile`."""
    folder, entry = book.path if book.path.is_dir() else book.path.parent, dict(entry or {})
    page = book.pages.get(PROFILE)
    if "file" in entry:
        book.unread = [title for title in book.unread if title != Path(entry["file"]).stem]
        if page is not None and page.path != folder / entry["file"]:
            book.problems.append(f'{page.place}: the table "{SETTINGS}" names another profile. Keep one')
    elif page is not None:
        entry |= {"file": page.path.name} | ({"sheet": page.title} if page.title else {})
    try:
        return profile_of(entry, folder, fields) if entry else None
    except InputError as error:
        book.problems += [f"profile{f' {error.origin}' if error.origin else ''}: {each}" for each in error.problems]
        return None


def _trace(book: Book, problems: Sequence[Problem], settings: Draft | None, drafts: Mapping[str, list[Draft]]) -> None:
    """Put each problem between records at the row of the record that it names."""
    by_reference = {
        f"{draft.cls.kind}.{draft.fields.get('name')}".casefold(): draft for each in drafts.values() for draft in each
    }
    for problem in problems:
        draft = by_reference.get(str(problem.element).casefold())
        if draft is None and settings is not None and problem.field in settings.row.values:
            draft = settings
        if draft is None:
            book.problems.append(str(problem))
        else:
            draft.refuse(book, problem)
