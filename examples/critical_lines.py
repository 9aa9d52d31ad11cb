"""Which lines and loads cause the breaches in a week of the Western network, over all the hours in breach."""

from pathlib import Path

import pfcore as pf

net = pf.read(Path(__file__).parents[1] / "networks" / "western.toml")

# Without outages and without a search for cures, the study only judges the week and traces the causes.
critical = pf.study(net, outages=(), max_changes=0).critical

print("The lines of the whole network, by their share of all the excess over the limits")
print(critical.lines.head(5).round(2))

print("\nEach bus in breach")
print(critical.buses[["hours_in_breach", "mean_vuf_pct", "leading_cause"]].round(2))

print("\nThe causes at a 220 kV bus, over its own hours in breach")
print(critical.ranking("RED220").head(4).round(2))
