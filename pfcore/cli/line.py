"""`pfcore line`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from pfcore.cli import options, terminal
from pfcore.errors import InputError, listed


def _number(help_text: str) -> Any:
    return typer.Option(metavar="NUMBER", help=help_text, show_default=False)


def line(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A network, or a .toml file of one line.")],
    name: Annotated[str | None, typer.Argument(metavar="LINE", help="Which of the network's lines.")] = None,
    out: options.Out = None,
    variant: options.Variant = None,
    rated_kv: Annotated[float | None, _number("Line to line. By default that of the line's first bus.")] = None,
    supply_kv: Annotated[float | None, _number("At the supply end. By default the rated voltage.")] = None,
    far_kv: Annotated[float | None, _number("Of a second supply, for the voltage along the line.")] = None,
    s_mva: Annotated[float | None, _number("The power that enters the line. By default its capacity.")] = None,
    power_factor: Annotated[float | None, _number("Negative if leading. By default 0.95.")] = None,
    drop_pct: Annotated[float | None, _number("The drop allowed. By default 5.")] = None,
    rating_a: Annotated[float | None, _number("In place of the line's own rating.")] = None,
) -> None:
    """Study one line: its constants, two-ports, transfer capacity, voltage along it, and laterals."""
    from pfcore.cli.job import Job
    from pfcore.cli.line_sheet import LineSheet
    from pfcore.io.line_file import LineStudy, is_line_file, read_line_file
    from pfcore.network.names import Directory

    job = Job(out)
    if is_line_file(file):
        if variant is not None:
            raise InputError("a file of one line has no variants", str(file))
        net, study = read_line_file(file)
        job.inputs.append(file)
        for text in (net.name or file.name, *net.notes):
            terminal.paragraph(text)
    else:
        net, study = job.network(file, variant), LineStudy()
    if name is None and len(net.lines) != 1:
        names = listed((each.name for each in net.lines), most=20)
        raise InputError(
            f"name one of the network's lines: {names}" if names else "the network has no lines", str(file)
        )
    chosen = net.lines[0] if name is None else net.lines[Directory(net).find(name, "line").position]
    if rating_a is not None:
        chosen = chosen.updated(rating_a=rating_a)
    given = {"rated_kv": rated_kv, "supply_kv": supply_kv, "far_kv": far_kv, "s_mva": s_mva}
    given |= {"power_factor": power_factor, "drop_pct": drop_pct}
    sheet = LineSheet(net, chosen, study.updated(**{k: value for k, value in given.items() if value is not None}))
    sheet.show()
    job.save(sheet.tables | sheet.figures() if out else {})
