"""The size at which a limit is just met, from as few full power flows as possible."""

import math
from collections.abc import Callable

_MAX_TRIALS = 30
# The last size with a solution takes many failed solves to find, and nobody builds to it.
_COLLAPSE_TOLERANCE = 5e-3


def edge_of_limit(
    share_at: Callable[[float], float],
    guess: float,
    slope: float,
    tolerance: float,
    *,
    good: float | None = None,
    bad: float | None = None,
    largest: float = math.inf,
) -> tuple[float | None, float | None]:
    """The sizes nearest to the edge that were found to pass and to fail, by secant steps kept within a bracket.

    `share_at` gives the highest value over its limit, and is infinite without a solution. `slope` estimates its
    derivative at `guess`. One of `good` and `bad` is known; until the other is, sizes grow, up to `largest`.
    """
    size, previous, bad_share, widths = guess, None, 0.0, []
    for _ in range(_MAX_TRIALS):
        share = share_at(size)
        if share <= 1:
            good = size
        else:
            bad, bad_share = size, share
        if 1 - tolerance <= share <= 1:
            break
        if math.isfinite(share):
            if previous is not None and previous[0] != size:
                slope = (share - previous[1]) / (size - previous[0])
            previous = size, share
        step = size + (1 - tolerance / 2 - share) / slope if slope and math.isfinite(share) else math.nan
        if good is None or bad is None:
            if size >= largest:
                break
            size = min(step if size < step < 2 * size else 2 * size, largest)
            continue
        low, high = sorted((good, bad))
        widths.append(high - low)
        if high - low <= high * (tolerance if math.isfinite(bad_share) else _COLLAPSE_TOLERANCE):
            break
        # A tap that moves makes the share jump, and secant steps then crawl.
        is_crawling = len(widths) > 4 and widths[-1] > widths[-5] / 4
        size = step if low < step < high and not is_crawling else (low + high) / 2
    return good, bad
