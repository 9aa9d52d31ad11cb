"""The folder that a command writes into. Its manifest says which run wrote each file, and whether that run finished.

A file is replaced only if the manifest shows that pfcore wrote it as it stands. Any other is first moved to a
subfolder, or, if it looks like a table of the user's own, stops the run before anything is changed.
"""

import contextlib
import csv
import hashlib
import itertools
import json
import shlex
import shutil
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextvars import ContextVar
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple

from pfcore.cli import terminal
from pfcore.errors import InputError, listed
from pfcore.files import StagedFile, check_overwriting, write_text, writing
from pfcore.version import __version__

MANIFEST = "pfcore-manifest.json"
UNFINISHED = "pfcore-unfinished.txt"
KEPT_FOLDER = "pfcore-kept"
MAX_NAMED = 30

_RESULT_SUFFIXES = (".csv", ".png", ".toml", ".html")
_HEADER_BYTES = 65536


class Saved(NamedTuple):
    names: list[str]
    kept: list[str]
    """Files that were in the way, and are now in `kept_in`."""
    kept_in: Path | None


_running: ContextVar[tuple[str, list["OutputFolder"]]] = ContextVar("running")


@contextlib.contextmanager
def command_running(arguments: Sequence[str]) -> Iterator[None]:
    """If the command ends without saving, say that what lies in its folder is not its own."""
    folders: list[OutputFolder] = []
    token = _running.set((shlex.join(["pfcore", *arguments]), folders))
    try:
        yield
    finally:
        _running.reset(token)
        for folder in folders:
            if not folder.is_finished and (left := folder.left_over(folder._saved)):
                terminal.paragraph(f"This run did not finish. Still in {folder.path}: {listed(left, MAX_NAMED)}")


class OutputFolder:
    """`inputs` grows as the command reads."""

    def __init__(self, path: Path, inputs: list[Path]) -> None:
        self.path, self._inputs = path, inputs
        command, folders = _running.get(("pfcore", []))
        started = datetime.now().astimezone().isoformat(timespec="seconds")
        self._run = {"command": command, "started": started}
        self.is_finished = False
        self._saved: list[str] = []
        self.was_unfinished = False
        """Whether the run before this one did not finish."""
        # A folder that cannot even be looked at is reported when it is written to.
        with contextlib.suppress(OSError):
            for folder in (path, *path.parents):
                if folder.is_file():
                    raise InputError("--out must name a folder, and this is a file", str(folder))
            self.was_unfinished = (path / UNFINISHED).is_file()
        folders.append(self)
        if entries := self._entries():
            self._record(entries, "started", "It has saved nothing, so every result here is from an earlier run.")

    def save(self, files: Iterable[tuple[str, bytes]], *, finished: bool = True) -> Saved:
        """All files are written under temporary names first, so that a full disk or an error replaces none."""
        staged: dict[str, StagedFile] = {}
        new: dict[str, dict[str, str]] = {}
        headers: dict[str, set[str]] = {}
        try:
            for name, content in files:
                check_overwriting(self.path / name, self._inputs)
                staged[name] = StagedFile(self.path / name, content)
                new[name] = {"sha256": hashlib.sha256(content).hexdigest(), **self._run}
                headers[name] = _header(content[:_HEADER_BYTES])
            entries = self._entries()
            found = {name: self._digest(name) for name in staged if (self.path / name).is_file()}
            self._check_own_tables([name for name in found if name not in entries], headers)
            strange = [name for name in found if found[name] not in _digests(entries.get(name), new[name])]
            # Until the last is in place, a file may be either the old or the new.
            pending = {name: new[name] | {"or_sha256": found.get(name, "")} for name in new if name not in strange}
            self._record(entries | pending, "writing", "The results here may be a mixture of its own and earlier ones.")
            kept_in = self._keep(strange)
            for file in staged.values():
                file.put_in_place()
        finally:
            for file in staged.values():
                file.discard()
        if finished:
            self._record(entries | new, "finished")
        else:
            self._record(entries | new, "partial", f"Only these are its own, and they lack parts: {', '.join(new)}.")
        self.is_finished, self._saved = finished, [*self._saved, *new]
        return Saved(list(new), strange, kept_in)

    def left_over(self, written: Collection[str] = ()) -> list[str]:
        """What could be taken for this run's results, with verdicts and reports first. It is not ours to delete."""
        entries = self._entries()
        try:
            files = [file for file in self.path.iterdir() if file.is_file() and file.name not in written]
        except OSError:
            return []
        inputs = {path.resolve() for path in self._inputs}
        results = (file for file in files if file.suffix in _RESULT_SUFFIXES)
        names = {file.name for file in results} | (entries.keys() - set(written))
        names = {name for name in names if (self.path / name).resolve() not in inputs}
        return sorted(names, key=lambda name: (not name.startswith(("verdict", "report")), name not in entries, name))

    def _check_own_tables(self, unlisted: list[str], headers: dict[str, set[str]]) -> None:
        """Moving a user's table could break a network that refers to it. Release 1.0 left results without a manifest.

        Its tables are known by their columns. Those with a column for each bus or element, such as "vuf_pct.csv",
        may have had other columns, but never came alone.
        """
        own = []
        for name in (name for name in unlisted if name.endswith(".csv")):
            with writing(self.path / name), (self.path / name).open("rb") as stream:
                old = _header(stream.read(_HEADER_BYTES))
            is_alike = 2 * len(old & headers[name]) > max(len(old), len(headers[name]))
            if not (is_alike or (len(unlisted) > 1 and ("_" in name or name.count(".") > 1))):
                own.append(name)
        if own:
            raise InputError(
                [
                    f'"{name}" was not written by pfcore, and a result has the same name. '
                    "No result was saved. Move that file, or give --out another folder"
                    for name in own
                ],
                str(self.path),
            )

    def _keep(self, names: list[str]) -> Path | None:
        if not names:
            return None
        folders = (self.path / KEPT_FOLDER / str(number) for number in itertools.count(1))
        folder = next(folder for folder in folders if not folder.exists())
        for name in names:
            with writing(folder / name):
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                # The file itself, where the name is a link to it.
                target = (self.path / name).resolve()
                shutil.move(target, folder / name)
        return folder

    def _digest(self, name: str) -> str:
        with writing(self.path / name), (self.path / name).open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()

    def _entries(self) -> dict[str, dict[str, str]]:
        """The files in the manifest that are still there. One that cannot be read vouches for none."""
        try:
            files = json.loads((self.path / MANIFEST).read_bytes())["files"]
            return {name: dict(entry) for name, entry in files.items() if (self.path / name).is_file()}
        except (OSError, ValueError, LookupError, TypeError, AttributeError, RecursionError):
            return {}

    def _record(self, entries: dict[str, dict[str, str]], state: str, meaning: str = "") -> None:
        run: dict[str, Any] = {**self._run, "state": state, "pfcore": __version__}
        run["inputs"] = [str(path) for path in self._inputs]
        if meaning:
            opening = f"The run of `{run['command']}` that started at {run['started']} has not finished."
            write_text(self.path / UNFINISHED, f"{opening}\n{meaning}\nThe next run that finishes removes this file.\n")
        write_text(self.path / MANIFEST, json.dumps({"format": 1, "last_run": run, "files": entries}, indent=1) + "\n")
        if not meaning:
            with writing(self.path / UNFINISHED):
                (self.path / UNFINISHED).unlink(missing_ok=True)


def _digests(*entries: dict[str, str] | None) -> set[str | None]:
    return {entry.get(key) for entry in entries if entry for key in ("sha256", "or_sha256")}


def _header(start: bytes) -> set[str]:
    first_line = start.decode("utf-8-sig", "replace").partition("\n")[0].replace("\0", "").replace("\r", "")
    return set(next(csv.reader([first_line]), []))
