"""Switching operations that wait until controls act."""

from operator import attrgetter

from pfcore.elements.line import Line
from pfcore.network import Network


def switched(network: Network) -> Network:
    """The network once every pending operation has taken place. They come before any other control."""
    if not any(map(attrgetter("pending_switching"), network.lines)):
        return network
    return network.model_copy(update={"lines": tuple(map(_switched, network.lines))})


def _switched(line: Line) -> Line:
    if line.pending_switching is None:
        return line
    operation, end = line.pending_switching.split("_")
    nodes = line.nodes if end == "from" else line.far_nodes
    return line.updated(pending_switching=None, **{f"open_{end}": sorted(set(nodes)) if operation == "open" else ()})
