"""From a PSS/E case and a schedule of towers to the critical lines, and to the lines that are worth a survey."""

from pathlib import Path

import pfcore as pf

NETWORKS = Path(__file__).parents[1] / "networks"

# The case alone has only sequence impedances, so it shows no unbalance. This writes the form to fill in.
case = pf.read(NETWORKS / "district.raw")
pf.write_schedule(case, "district.schedule.xlsx")
print("Saved district.schedule.xlsx")

# The same case, with a schedule that has been filled in.
net = pf.read(NETWORKS / "district.raw", schedule=NETWORKS / "district.schedule.csv")
study = pf.study(net, limits=1.0, outages=(), max_changes=0)
print(study.verdict)
print(study.critical.lines.head(4))

# Had nobody known the phasing of three of the lines:
for name in ("101-103-1", "202-204-1", "204-207-1"):
    net = net.updated(f"line.{name}", phase_order="unknown")
phasing = pf.study(net, limits=1.0, outages=(), max_changes=0).phasing
print(phasing.vuf_pct.head(3))
print(phasing.lines)
