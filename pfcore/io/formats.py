"""Reading and writing a network in the format that the file's suffix names."""

from collections.abc import Iterable
from pathlib import Path

from pfcore.errors import InputError
from pfcore.files import AnyPath, as_path
from pfcore.lazy import collector_paused
from pfcore.network import Network


def read(path: AnyPath) -> Network:
    """The network in a .toml file or an OpenDSS .dss script."""
    file = as_path(path)
    if _is_opendss(file):
        from pfcore.io.opendss.reader import read_dss

        return read_dss(file)
    with collector_paused():
        from pfcore.io.toml_reader import read_toml

        return read_toml(file)


def write(net: Network, path: AnyPath) -> None:
    """Save a network as .toml or .dss, replacing the file in one step. Its profile goes into a file beside it."""
    write_sparing(net, path, ())


def write_sparing(net: Network, path: AnyPath, inputs: Iterable[AnyPath]) -> None:
    """As `write`, but refuses to replace any of `inputs`."""
    if not isinstance(net, Network):
        raise InputError(f"the network comes first, then the path (the first argument is a {type(net).__name__})")
    file = as_path(path)
    if _is_opendss(file):
        from pfcore.io.opendss.writer import write_dss

        write_dss(net, file, inputs=tuple(inputs))
    else:
        from pfcore.io.toml_writer import write_toml

        write_toml(net, file, inputs=tuple(inputs))


def _is_opendss(file: Path) -> bool:
    suffix = file.suffix.casefold()
    if suffix not in (".toml", ".dss"):
        raise InputError("a network file's name must end in .toml or .dss", str(file))
    return suffix == ".dss"
