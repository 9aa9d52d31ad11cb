"""The case's sequence values against the towers'. It finds a wrong length, but not a wrong shape."""

import math

import pandas as pd

from pfcore.io.schedule.case_lines import Totals, has_towers, totals_of
from pfcore.network import Network

X1_WARNED, X1_REFUSED = 0.1, 0.3

_LIKELY_CAUSES = {
    1.609: "Is the length in miles?",
    0.621: "Was a length in kilometres converted from miles again?",
    0.75: "Is the conductor a bundle?",
    0.5: "Does the case join two circuits into one?",
}
_COLUMNS = ["length_km", "implied_km", "x1_off_pct"] + [
    f"{whose}_{what}" for what in ("x1_ohm", "r1_ohm", "b1_us", "r0_ohm", "x0_ohm") for whose in ("file", "tower")
]


def x1_off(in_file: Totals, of_towers: Totals) -> float:
    """As a fraction of the towers' X1."""
    return in_file.z1_ohm.imag / of_towers.z1_ohm.imag - 1


def x1_words(in_file: Totals, of_towers: Totals, length_km: float) -> str:
    ratio = 1 + x1_off(in_file, of_towers)
    hints = (f" {hint}" for usual, hint in _LIKELY_CAUSES.items() if math.isclose(ratio, usual, rel_tol=0.12))
    return (
        f"the case's X1 is {in_file.z1_ohm.imag:.4g} ohm, but {length_km:.4g} km of these towers give "
        f"{of_towers.z1_ohm.imag:.4g} ohm; it implies {ratio * length_km:.4g} km.{next(hints, '')}"
    )


def comparison(net: Network) -> pd.DataFrame:
    """By line, for those on towers that keep a case's values: the furthest off first."""
    library, rows = net.line_library(), {}
    for line in (line for line in net.lines if line.has_totals and has_towers(line)):
        kept, own = totals_of(line, library), totals_of(line, library, of_towers=True)
        off, z0_ohm = x1_off(kept, own), line.z0_ohm or complex(math.nan, math.nan)
        rows[line.name] = [
            *(line.whole_length_km, (1 + off) * line.whole_length_km, 100 * off),
            *(kept.z1_ohm.imag, own.z1_ohm.imag, kept.z1_ohm.real, own.z1_ohm.real, kept.b1_us, own.b1_us),
            *(z0_ohm.real, own.z0_ohm.real, z0_ohm.imag, own.z0_ohm.imag),
        ]
    table = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="line"), _COLUMNS, dtype=float)
    return table.sort_values("x1_off_pct", key=abs, ascending=False, kind="stable")
