"""What a command reads and writes. It remembers the files that it has read, so that it never replaces one."""

import contextlib
import io
import warnings
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any

from pfcore.cli import reading, terminal
from pfcore.errors import InputError, PfcoreWarning, counted, listed
from pfcore.files import check_overwriting, recording_reads, write_bytes
from pfcore.io.formats import read, write_sparing
from pfcore.network import Network
from pfcore.powerflow import as_profile
from pfcore.profile import Profile
from pfcore.tables.format import TableFormat

_FIGURE_DPI = 130


def table_format(
    decimal: str | None, date_order: str | None, time_zone: str | None, sheet: str | None, allow_gaps: bool
) -> TableFormat:
    options: dict[str, Any] = {"decimal": decimal, "date_order": date_order, "time_zone": time_zone, "sheet": sheet}
    return TableFormat(**options, allow_gaps=allow_gaps or None)


class Job:
    def __init__(self, out: Path | None = None) -> None:
        self.out = out
        self.inputs: list[Path] = []
        self.warnings: list[str] = []
        """From reading the inputs."""
        self.title = ""
        # A folder that cannot even be looked at is reported when it is written to.
        with contextlib.suppress(OSError):
            for folder in () if out is None else (out, *out.parents):
                if folder.is_file():
                    raise InputError("--out must name a folder, and this is a file", str(folder))

    def network(
        self, path: Path, variant: str | None = None, *, base: bool = False, profile: Path | None = None
    ) -> Network:
        """Read a network, and print its title and notes. `base` drops its profile, and excludes giving one."""
        if base and profile:
            raise InputError("give --base or --profile, not both")
        with self._reading():
            net = read(path, **reading.given())
            if variant is not None:
                net = net.variant(variant)
        net = net.updated(profile=None) if base else net
        self.title = (net.name or path.name) + f", variant {variant}" * bool(variant)
        terminal.say(f"{self.title}: {net._contents()}")
        for note in net.notes:
            terminal.paragraph(note)
        return net

    def profile(self, net: Network, path: Path | None, options: TableFormat) -> Profile | None:
        """The profile in this file, or else the network's own."""
        if path is None:
            if options._given():
                raise InputError(
                    "options for reading a table need --profile. Those of a network's own go in its [profile] table"
                )
            return net.profile
        with self._reading():
            profile = as_profile(net, path, options)
        terminal.say(
            f"Profile {path.name}{', in place of its own' * bool(net.profile)}: {counted(len(profile), 'step')}"
        )
        return profile

    @contextlib.contextmanager
    def _reading(self) -> Iterator[None]:
        caught: list[warnings.WarningMessage] = []
        try:
            with recording_reads() as paths, warnings.catch_warnings(record=True) as caught:
                yield
        finally:
            for each in caught:
                warnings.showwarning(each.message, each.category, each.filename, each.lineno)
        self.inputs += paths
        self.warnings += [str(each.message) for each in caught if each.category is PfcoreWarning]

    def asked_profile(self, net: Network, path: Path | None, own: bool, options: TableFormat) -> Profile | None:
        """For a command that uses the base values unless told otherwise."""
        if own and (path is not None or net.profile is None):
            raise InputError(
                "give --profile or --own-profile, not both" if path else "the network has no profile of its own"
            )
        profile = self.profile(net, path, options)
        if profile is not None and not (own or path):
            terminal.say("This is for the base values. --own-profile takes the network's profile instead.")
        return profile if own or path else None

    def save(self, files: Mapping[str, Any], *, headline: str | None = None) -> None:
        """Write tables, texts, figures and networks into the output folder, if there is one, under these names."""
        if self.out is None:
            return
        for name in files:
            check_overwriting(self.out / name, self.inputs)
        left = self._left_over(self.out, files, headline) if headline else []
        for name, content in files.items():
            if isinstance(content, Network):
                write_sparing(content, self.out / name, self.inputs)
            else:
                write_bytes(self.out / name, _as_bytes(content, name))
        terminal.say()
        if headline:
            terminal.say(f"Written: {self.out / headline}, with {len(files) - 1} more files beside it")
        else:
            terminal.paragraph(f"Written to {self.out}: {', '.join(files)}")
        if left:
            terminal.paragraph(f"Also there, but not from this run: {listed(left)}")

    def _left_over(self, folder: Path, written: Collection[str], headline: str) -> list[str]:
        """An earlier run's remedy or verdict could be taken for this one's. They are not ours to delete."""
        try:
            found = sorted(folder.iterdir()) if (folder / headline).exists() else []
        except OSError:
            return []
        stems = {name.partition(".")[0] for name in written}
        results = (
            file for file in found if file.suffix in (".csv", ".png", ".toml") and file.resolve() not in self.inputs
        )
        return [file.name for file in results if file.name.partition(".")[0] not in stems]


def _as_bytes(content: Any, name: str) -> bytes:
    if isinstance(content, bytes):
        return content
    if hasattr(content, "savefig"):
        stream = io.BytesIO()
        content.savefig(stream, format=name.rpartition(".")[2], dpi=_FIGURE_DPI)
        return stream.getvalue()
    if not isinstance(content, str):
        from pfcore.tables import table_text

        content = table_text(content)
    return content.encode("utf-8", "backslashreplace")
