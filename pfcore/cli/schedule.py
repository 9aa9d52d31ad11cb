"""`pfcore schedule`."""

from pathlib import Path
from typing import Annotated

import typer

from pfcore.cli import options, reading, terminal
from pfcore.errors import counted

_SHOWN = ["length_km", "implied_km", "x1_off_pct", "file_x1_ohm", "tower_x1_ohm", "file_r1_ohm", "tower_r1_ohm"]


def schedule(
    network: options.NetworkFile,
    out: Annotated[
        Path | None, typer.Option("--out", metavar="DIR", help="A folder, or the workbook's own name ending in .xlsx.")
    ] = None,
    variant: options.Variant = None,
) -> None:
    """Write a workbook for the lines' towers and phasing. With --schedule, check a filled-in one against the case."""
    from pfcore.cli.job import Job
    from pfcore.io.schedule.comparison import comparison
    from pfcore.io.schedule.form import write_schedule

    if reading.given().get("schedule") is not None:
        job = Job(out)
        table = comparison(job.network(network, variant))
        terminal.table("The case against the towers, the furthest off first", table[_SHOWN])
        terminal.paragraph("This finds a wrong length, but not a wrong shape of tower. R1 varies with temperature.")
        job.save({"schedule_check.csv": table})
        return
    net = Job().network(network, variant)
    is_named = out is not None and out.suffix.casefold() == ".xlsx"
    target = out if out is not None and is_named else (out or Path()) / f"{network.stem}.schedule.xlsx"
    write_schedule(net, target)
    terminal.say(f"\nWritten: {target}, for {counted(sum(len(line.nodes) == 3 for line in net.lines), 'line')}")
    terminal.paragraph(
        "The lines that could matter most come first. Give them a pole, a conductor and a phase order in the sheet "
        '"lines", or give each voltage level its own in "defaults".'
    )
    terminal.say(f"Next: pfcore study {network} --schedule {target}")
