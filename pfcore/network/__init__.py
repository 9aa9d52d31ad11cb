"""The immutable collection of elements, its cross-checks and its variants."""

from pfcore.network.network import Network
from pfcore.network.variant import Variant

__all__ = ["Network", "Variant"]
