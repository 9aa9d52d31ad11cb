"""What the cures for unbalance cost."""

from typing import ClassVar

from pfcore.record import NonNegative, Record


class Costs(Record):
    """The user's own prices, in any one currency. A plan that needs work without a price has no cost.

    A device costs its price for a site plus its price for each Mvar or MVA. If only one is given, the other is 0.
    """

    kind: ClassVar[str] = "costs"

    rephasing: NonNegative | None = None
    """Reconnecting one line at both ends, or moving one load or lateral. One end of a line costs half."""
    structures: NonNegative | None = None
    """Each transposition structure."""
    capacitor: NonNegative | None = None
    """Each site with capacitors between phases."""
    capacitor_per_mvar: NonNegative | None = None
    """Each Mvar of them."""
    statcom: NonNegative | None = None
    """Each STATCOM."""
    statcom_per_mva: NonNegative | None = None
    """Each MVA of its rating."""
    currency: str = ""
    """Shown beside every cost, such as "kEUR"."""
