"""From a network to its circuit."""

from pfcore.lowering.circuit import lower

__all__ = ["lower"]
