"""The tables and columns of a schedule."""

from pfcore.io.workbook.columns import Column, Holds

LINES, DEFAULTS, CONDUCTORS = "lines", "defaults", "conductors"
TRANSPOSED = "transposed"

KEY = (
    Column("line", note="The line's name. Or leave it empty, and give the buses and the circuit."),
    Column("from_bus", note="Sections are counted from this bus."),
    Column("to_bus"),
    Column("circuit", note="Tells parallel lines apart."),
)
KV = Column("kv", Holds.NUMBER, note="A row with a voltage but no line is the default for that voltage level.")
SECTION = Column("section", Holds.NUMBER, note="From 1. Add a row below for each further section of a line.")
BUILD = (
    Column("pole", note='The tower or pole, from the sheet "poles" or the catalogue. Its shape matters most.'),
    Column("conductor", note='From the sheet "conductors" or the catalogue.'),
    Column(
        "phase_order",
        note="The phases in the order of the tower's positions, such as bca, R-W-B or L1-L2-L3; or transposed; or "
        "unknown, which is also what an empty cell means.",
    ),
    Column(
        "impedance",
        Holds.CHOICE,
        choices=("file", "geometry"),
        note="Whose Z1, Z0 and B1 count: by default the file's. Writing it out also accepts an X1 that is far off.",
    ),
)
ROUTE = (
    Column("length_km", Holds.NUMBER, note="If empty, the file's length, or else the one that its X1 implies."),
    Column("share_pct", Holds.NUMBER, note="A section's share of the line's length, in place of its kilometres."),
    Column("corridor", note="Sections that give the same name share their towers: a double circuit."),
    Column("positions", Holds.LIST, note="The positions of the tower that this circuit takes, such as 4 5 6."),
    Column("opposite", Holds.FLAG, note="Whether it runs against its corridor. Needed only if the buses do not tell."),
)
FILLED_IN = frozenset(column.name for column in (*BUILD, *ROUTE))
"""A row that has none of these is blank."""
FROM_THE_CASE = tuple(
    Column(name, holds, note=f"{note} It is there to help you, and is not read.")
    for name, holds, note in (
        ("from_label", Holds.TEXT, "The bus's descriptive name."),
        ("to_label", Holds.TEXT, "The bus's descriptive name."),
        ("current_a", Holds.NUMBER, "In the case as it stands. Rows are in the order of this times X1."),
        ("file_length_km", Holds.NUMBER, "The length in the case."),
        ("file_r1_ohm", Holds.NUMBER, "The resistance in the case."),
        ("file_x1_ohm", Holds.NUMBER, "The reactance in the case."),
        ("file_b1_us", Holds.NUMBER, "The charging in the case."),
        ("in_the_case", Holds.TEXT, "What else the case says of this line."),
    )
)
LINE_COLUMNS = (*KEY, KV, SECTION, *BUILD[:3], *ROUTE, BUILD[3], *FROM_THE_CASE)
DEFAULT_COLUMNS = (KV, *BUILD)
