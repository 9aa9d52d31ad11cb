"""The formats of network files, and reading and writing a network in whichever a path has.

A format is known by the path's suffix and, where formats share a suffix or it is none of theirs, by its content.
To add one, give it a row in `FORMATS`.
"""

import importlib
import re
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple

from pfcore.errors import InputError, warn
from pfcore.files import AnyPath, as_path, read_start
from pfcore.io.options import ReadOptions
from pfcore.lazy import collector_paused
from pfcore.network import Network

FOLDER = "/"
"""In place of a suffix: a format that is a folder of files."""


class Format(NamedTuple):
    """Its functions are named as "module:function" within `pfcore.io`, and imported when they are needed."""

    name: str
    suffixes: tuple[str, ...]
    reader: str
    """Takes the path and, if `takes_options`, a `ReadOptions`. Returns the network."""
    writer: str | None = None
    """Takes the network, the path and `inputs=`, the files that it must not replace."""
    signature: str | None = None
    """A regular expression that is found near the start of such a file, or among the names in such a folder."""
    takes_options: bool = False


FORMATS = (
    Format("pfcore", (".toml",), "toml_reader:read_toml", "toml_writer:write_toml", r"^\s*format\s*=\s*\d"),
    Format("workbook", (".xlsx",), "workbook.reader:read_workbook", "workbook.writer:write_workbook", None, True),
    Format("other workbook", (".xlsm", ".xls", ".ods"), "workbook.reader:read_workbook", takes_options=True),
    Format("CSV tables", (FOLDER,), "workbook.reader:read_workbook", "workbook.writer:write_folder", None, True),
    Format(
        "OpenDSS",
        (".dss",),
        "opendss.reader:read_dss",
        "opendss.writer:write_dss",
        r"^\s*(new\s+(object\s*=\s*)?\"?circuit\.|(redirect|compile)\s|clear(all)?\s*$)",
        takes_options=True,
    ),
    Format("MATPOWER", (".m",), "matpower:read_m", None, r"^\s*mpc\.(bus|baseMVA)\s*=", True),
    Format("MATPOWER", (".mat",), "matpower:read_mat", None, r"\AMATLAB \d\.\d MAT-file", True),
    Format(
        "PSS/E",
        (".raw", ".rawx", ".json"),
        "psse.reader:read_raw",
        None,
        r'"caseid"\s*:|\A(@!.*\n+)?\s*0[ ,]+[\d.]+[ ,]+3\d\b',
        True,
    ),
    Format("PowerFactory DGS", (".dgs",), "dgs.reader:read_dgs", None, r"^\$\$(General|Elm\w+);", True),
    Format("pandapower", (".json",), "pandapower.reader:read_pandapower", None, r"pandapowerNet|pandas\.core", True),
    Format(
        "power-grid-model",
        (".json",),
        "power_grid_model:read_power_grid_model",
        None,
        r'"is_batch"|"u_rated"|"type"\s*:\s*"input"',
        True,
    ),
    Format("CGMES", (".zip", ".xml", FOLDER), "powsybl:read_cgmes", None, r"\APK|<rdf:RDF|EQ.*\.(xml|zip)$", True),
    Format("UCTE", (".uct", ".ucte"), "powsybl:read_ucte", None, r"^##C 20\d\d\.", True),
)


def read(
    path: AnyPath, *, schedule: AnyPath | None = None, frequency_hz: float | None = None, reactive_limits: bool = True
) -> Network:
    """The network at `path`, in any format that pfcore reads, which is known by its suffix and content.

    `schedule` is a workbook, or a folder of CSV files, that gives the lines their towers and phasing: see
    `write_schedule`. `frequency_hz` serves files that state none. `reactive_limits=False` drops the machines' limits,
    as MATPOWER does by default. What an import had to assume is in the network's `assumptions`, and in words in its
    `notes`.

    `path` is the file, or a folder of CSV tables. Returns a `Network`.

    Example: `pf.read("case118.m", frequency_hz=60)`.
    """
    file, options = as_path(path), ReadOptions(frequency_hz=frequency_hz, reactive_limits=reactive_limits)
    known = format_of(file)
    with collector_paused():
        reader = _function(known.reader)
        net: Network = reader(file, options) if known.takes_options else reader(file)
    if options.frequency_hz not in (None, net.frequency_hz):
        warn(f"{file}: the file's own {net.frequency_hz:g} Hz is kept, not the {options.frequency_hz:g} Hz given")
    if schedule is not None:
        net = _function("schedule.applying:apply_schedule")(net, as_path(schedule))
    return net if options.reactive_limits else _without_reactive_limits(net)


def write(net: Network, path: AnyPath) -> None:
    """Save `net` at `path` as .toml, .xlsx, .dss or a folder of CSV files, replacing each file in one step.

    A path without a suffix is a folder. The network's profile goes into a file beside it.

    `net` is the network, and the suffix of `path` chooses the format.

    Example: `pf.write(net, "grid.xlsx")`.
    """
    write_sparing(net, path, ())


def write_sparing(net: Network, path: AnyPath, inputs: Iterable[AnyPath]) -> None:
    """As `write`, but refuses to replace any of `inputs`."""
    if not isinstance(net, Network):
        raise InputError(f"the network comes first, then the path (the first argument is a {type(net).__name__})")
    file = as_path(path)
    writers = {suffix: each.writer for each in FORMATS if each.writer for suffix in each.suffixes}
    suffix = file.suffix.casefold()
    if suffix not in writers and (not suffix or file.is_dir()):
        suffix = FOLDER
    if suffix not in writers:
        raise InputError(f"a network file's name must end in {_either(writers)}", str(file))
    _function(writers[suffix])(net, file, inputs=tuple(inputs))


def format_of(path: Path) -> Format:
    """The format of an existing file or folder."""
    suffix = FOLDER if path.is_dir() else path.suffix.casefold()
    by_suffix = [each for each in FORMATS if suffix in each.suffixes]
    if len(by_suffix) == 1:
        return by_suffix[0]
    start = _names_in(path) if suffix == FOLDER and by_suffix else read_start(path)
    # Runs of blank lines would make the signatures slow.
    start = re.sub(r"\s{2,}", lambda blank: "\n" if "\n" in blank[0] else " ", start)
    for each in by_suffix or FORMATS:
        if each.signature and re.search(each.signature, start, re.IGNORECASE | re.MULTILINE):
            return each
    if unsigned := [each for each in by_suffix if each.signature is None]:
        return unsigned[0]
    if by_suffix:
        raise InputError(f"this is not a network of {' or '.join(each.name for each in by_suffix)}", str(path))
    suffixes = (suffix for each in FORMATS for suffix in each.suffixes)
    raise InputError(f"its format is not known. A network file's name must end in {_either(suffixes)}", str(path))


def _names_in(folder: Path) -> str:
    try:
        return "\n".join(sorted(each.name for each in folder.iterdir()))
    except OSError as error:
        raise InputError(f"the folder cannot be read: {error.strerror}", str(folder)) from None


def _either(suffixes: Iterable[str]) -> str:
    *first, last = (suffix for suffix in dict.fromkeys(suffixes) if suffix != FOLDER)
    return f"{', '.join(first)} or {last}"


def _function(name: str) -> Callable[..., Any]:
    module, _, function = name.partition(":")
    return getattr(importlib.import_module(f"pfcore.io.{module}"), function)


def _without_reactive_limits(net: Network) -> Network:
    free = {"q_min_mvar": None, "q_max_mvar": None}
    groups = {field: getattr(net, field) for field in ("machines", "generators")}
    return net.model_copy(
        update={field: tuple(each.model_copy(update=free) for each in group) for field, group in groups.items()}
    )
