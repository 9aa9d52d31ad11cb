"""Judge a profile against the limits, and see what bad data do to a verdict. The example has a week, not a year."""

import warnings
from pathlib import Path

import pfcore as pf

net = pf.read(Path(__file__).parents[1] / "networks" / "western.toml")

# Each voltage level has its own limit, in the network's file.
verdict = pf.assess(pf.solve_profile(net))
print(verdict.outcome)
failing = verdict.table.query("verdict == 'fail'")
print(failing[["value_pct", "limit_pct", "hours_in_breach"]].round(3).to_string())

# The same week as a historian might export it, with one reading lost.
export = net.profile.to_frame().astype(object)
export.iloc[100, 0] = "Bad"
export.to_csv("export.csv")

# Against a limit that the week meets, a skipped step still bars a pass. A filled one does not, but is stated.
for bad_data in ("skip", "interpolate"):
    with warnings.catch_warnings(action="ignore", category=pf.PfcoreWarning):
        week = pf.read_table("export.csv", bad_data=bad_data)
        verdict = pf.assess(pf.solve_profile(net, week), 3.0)
    print(f"{bad_data}: {verdict.outcome}")
print(*verdict.caveats, sep="\n")
