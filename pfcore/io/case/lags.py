"""Sets of joined buses, with the phase shifts between them."""


class Lags:
    """Sets of buses that are joined, and each bus's lag behind the first of its set, in steps of 30 degrees."""

    def __init__(self) -> None:
        self._above: dict[str, tuple[str, int]] = {}

    def find(self, bus: str) -> tuple[str, int]:
        """The first bus of its set, and its lag."""
        nearest = self._above.get(bus)
        if nearest is None or nearest[0] not in self._above:
            return nearest or (bus, 0)
        path = []
        while bus in self._above:
            path.append(bus)
            bus = self._above[bus][0]
        lag = 0
        for below in reversed(path):
            lag = (lag + self._above[below][1]) % 12
            self._above[below] = bus, lag
        return bus, lag

    def followers(self) -> list[str]:
        """The buses that are not the first of their set."""
        return list(self._above)

    def join(self, first: str, second: str, steps: int = 0) -> int:
        """Make `second` lag by `steps`, unless the two are joined already. Returns the lag that it has."""
        (root, lag), (other_root, other_lag) = self.find(first), self.find(second)
        if root == other_root:
            return (other_lag - lag) % 12
        self._above[other_root] = root, (lag + steps - other_lag) % 12
        return steps % 12
