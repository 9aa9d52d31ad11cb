"""What a new customer at bus D of the 66 kV study may draw between two phases, and what it may emit."""

from pathlib import Path

import pfcore as pf

net = pf.read(Path(__file__).parents[1] / "networks" / "study66.toml")

room = pf.headroom(net, limit_pct=2, buses=["D"])
print(room.table[["ab_mva", "bc_mva", "ca_mva", "ca_bus", "ca_step"]].round(3))

pf.write(room.connected("D", "bc", 3.0), "connected.toml")
print("Saved connected.toml")

# As built, the lines alone use up the allowance, so two of them are rephased first.
cured = net.rephased("AF", "bca").rephased("FC", "cab")
shares = pf.allocate(cured, planning_level_pct=1.4, upstream_pct=0.8, new_mva={"D": 3.0})
print(shares.table.loc["new connection D"])
print(*shares.notes, sep="\n")
