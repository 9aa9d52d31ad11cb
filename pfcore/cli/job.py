"""What a command reads and writes. It remembers the files that it has read, so that it never replaces one."""

import contextlib
import functools
import warnings
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from pfcore.cli import reading, table_options, terminal
from pfcore.cli.output_folder import MAX_NAMED, OutputFolder, Saved
from pfcore.errors import InputError, PfcoreError, PfcoreWarning, counted, listed, without_warnings
from pfcore.files import encoded, recording_reads
from pfcore.io.formats import read
from pfcore.io.toml_writer import profile_csv, toml_files
from pfcore.network import Network
from pfcore.powerflow import as_profile, solve, solve_profile
from pfcore.problems import topic_of
from pfcore.profile import Profile
from pfcore.tables.format import TableFormat


class OneOfSeveral(NamedTuple):
    """A network to save that has one file for its profile with the others of its `group`. That file can be large.

    The file's name holds its checksum, so that a network left by an earlier run never reads another profile.
    """

    network: Network
    group: str


class Job:
    def __init__(self, out: Path | None = None) -> None:
        self.out = out
        self.inputs: list[Path] = []
        self.warnings: list[str] = []
        """From reading the inputs."""
        self.title = ""
        self.checksums: list[tuple[str, str]] = []
        """Of the inputs, once a report has needed them."""
        self.result: Any = None
        """The network's own solution, once the command has it. `save` says what is amiss in it."""
        self._net: Network | None = None
        self._steps: Profile | None = None
        self._folder = None if out is None else OutputFolder(out, self.inputs)

    def network(
        self, path: Path, variant: str | None = None, *, base: bool = False, profile: list[Path] | None = None
    ) -> Network:
        """Read a network, and print its title and notes. `base` drops its profile, and excludes giving one."""
        if base and profile:
            raise InputError("give --base or --profile, not both")
        with self.reading():
            net = read(path, **reading.given())
            if variant is not None:
                net = net.variant(variant)
        net = net.updated(profile=None) if base else net
        self.title = (net.name or path.name) + (f", variant {variant}" if variant else "")
        terminal.say(f"{self.title}: {net.contents()}")
        for note in net.notes:
            terminal.paragraph(note)
        self._net = net
        return net

    def profile(self, net: Network, paths: list[Path] | None) -> Profile | None:
        """The profile in these files, or else the network's own."""
        options = table_options.for_profile()
        if not paths:
            if options:
                raise InputError(
                    "options for reading a table need --profile. Those of a network's own go in its [profile] table"
                )
            self._steps = net.profile
            return self._steps
        with self.reading():
            profile = self._steps = as_profile(net, paths, TableFormat(**options))
        names = ", ".join(path.name for path in paths)
        replacing = ", in place of its own" if net.profile else ""
        terminal.say(f"Profile {names}{replacing}: {counted(len(profile), 'step')}")
        self._say_how_read(profile.history)
        return profile

    def measurements(self, path: Path, net: Network | None) -> Any:
        """The meters' readings, whose buses the network must have."""
        from pfcore.studies.meters import meters_of
        from pfcore.tables import read_measurements
        from pfcore.tables.history import history_of

        with self.reading():
            measured = read_measurements(path, **table_options.for_meters())
        try:
            with without_warnings():
                meters_of(measured, net)
        except InputError as error:
            raise InputError(error.problems, str(path)) from None
        terminal.say(f"Measurements {path.name}: {counted(len(measured), 'time')}")
        self._say_how_read(history_of(measured))
        return measured

    def _say_how_read(self, history: Any) -> None:
        """What changed the times or the values, unless a warning has said it."""
        for note in (history.stamps_note, *history.notes) if history.stamps_were_ends else history.notes:
            if topic_of(note) != "also_a_warning" and not any(note.rstrip(".") in each for each in self.warnings):
                terminal.paragraph(note)

    @contextlib.contextmanager
    def reading(self) -> Iterator[None]:
        caught: list[warnings.WarningMessage] = []
        try:
            with recording_reads() as paths, warnings.catch_warnings(record=True) as caught:
                yield
        finally:
            for each in caught:
                warnings.showwarning(each.message, each.category, each.filename, each.lineno)
        self.inputs += paths
        self.warnings += [str(each.message) for each in caught if each.category is PfcoreWarning]

    def asked_profile(self, net: Network, path: list[Path] | None, own: bool) -> Profile | None:
        """For a command that uses the base values unless told otherwise."""
        if own and (path is not None or net.profile is None):
            raise InputError(
                "give --profile or --own-profile, not both" if path else "the network has no profile of its own"
            )
        profile = self.profile(net, path)
        if profile is not None and not (own or path):
            terminal.say("This is for the base values. --own-profile takes the network's profile instead.")
        self._steps = profile if own or path else None
        return self._steps

    def save(self, files: Mapping[str, Any], *, headline: str | None = None) -> None:
        """Write tables, texts, figures and networks into the output folder, if there is one, under these names.

        Call it once, with all of them: the run then counts as finished.
        """
        self._say_concerns()
        if self._folder is None:
            return
        folder = self._folder
        saved = folder.save(_as_files(files))
        terminal.say()
        if headline:
            terminal.say(f"Written: {folder.path / headline}, with {len(saved.names) - 1} more files beside it")
        else:
            terminal.paragraph(f"Written to {folder.path}: {', '.join(saved.names)}")
        _say_what_was_moved(saved)
        if left := folder.left_over(saved.names):
            if folder.was_unfinished:
                terminal.paragraph("The run before this one did not finish.")
            terminal.paragraph(f"Also there, but not from this run: {listed(left, MAX_NAMED)}")

    def save_so_far(self, files: Mapping[str, Any], what: str) -> None:
        """As `save`, for a run that goes on or has been stopped. The folder stays marked as unfinished."""
        if (folder := self._folder) is not None:
            saved = folder.save(_as_files(files), finished=False)
            terminal.say(f"\n{what} is saved: {folder.path / saved.names[0]}")
            _say_what_was_moved(saved)

    def _say_concerns(self) -> None:
        """Dead buses, overloads and implausible voltages. The commands that solve are those that take --controls."""
        controls = reading.argument("controls")
        if self._net is None or controls is None:
            return
        from pfcore.results.concerns import concerns

        # If it cannot be solved, the command has said so.
        with without_warnings(), contextlib.suppress(PfcoreError):
            if self.result is None:
                if self._steps is None:
                    self.result = solve(self._net, controls=controls)
                else:
                    self.result = solve_profile(self._net, self._steps, buses=(), controls=controls)
            if found := concerns(self.result):
                terminal.section("Look into this before you rely on the result", found)


def _say_what_was_moved(saved: Saved) -> None:
    if saved.kept:
        terminal.paragraph(
            f"Moved to {saved.kept_in}, since no record shows that pfcore wrote them as they are: "
            f"{listed(saved.kept, MAX_NAMED)}"
        )


def _as_files(files: Mapping[str, Any]) -> Iterator[tuple[str, bytes]]:
    """A network's profile goes beside it. Those of a study's networks are all the same, so it is worded once."""
    csv_of = functools.lru_cache(maxsize=1)(profile_csv)
    checksum_of = functools.lru_cache(maxsize=1)(lambda profile: f"{zlib.crc32(csv_of(profile)):08x}")
    given = set[Path]()
    for name, content in files.items():
        if not isinstance(content, Network | OneOfSeveral):
            yield name, _as_bytes(content, name)
            continue
        net, group = content if isinstance(content, OneOfSeveral) else (content, "")
        stem = f"{group}-{checksum_of(net.profile)}" if group and net.profile is not None else ""
        own = toml_files(net, Path(name), csv_of, stem)
        yield from ((path.as_posix(), own[path]) for path in reversed(own) if path not in given)
        given.update(own)


def _as_bytes(content: Any, name: str) -> bytes:
    if isinstance(content, bytes):
        return content
    if hasattr(content, "savefig"):
        from pfcore.report.style import png_of

        return png_of(content)
    if name.endswith(".parquet"):
        from pfcore.tables import table_parquet

        return table_parquet(content)
    if isinstance(content, str):
        return encoded(content)
    from pfcore.tables import table_csv

    return table_csv(content)
