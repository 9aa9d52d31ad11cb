"""The arguments and options that several commands take."""

from enum import IntEnum, StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer


class Status(IntEnum):
    DONE = 0
    NO_SOLUTION = 1
    BAD_INPUT = 2
    LIMIT_BROKEN = 3


class MethodName(StrEnum):
    AUTO = "auto"
    NEWTON = "newton"


NetworkFile = Annotated[
    Path, typer.Argument(metavar="NETWORK", help="A network file, in any format that pfcore reads.", show_default=False)
]
Out = Annotated[Path | None, typer.Option("--out", metavar="DIR", help="Write the results into this folder.")]
OwnProfile = Annotated[bool, typer.Option("--own-profile", help="Use the network's own profile, not its base values.")]
Sections = Annotated[bool, typer.Option("--sections", help="Take each section of a line by itself.")]
Variant = Annotated[str | None, typer.Option("--variant", metavar="NAME", help="Apply one of the network's variants.")]
Method = Annotated[MethodName, typer.Option("--method", help="The solver: the fast one, or the reference.")]
Tolerance = Annotated[float, typer.Option("--tolerance-pu", help="Stop when no voltage changes by this much.")]
Controls = Annotated[bool, typer.Option("--controls/--no-controls", help="Whether taps and switched capacitors act.")]
Buses = Annotated[
    list[str] | None, typer.Option("--bus", metavar="NAME", help="A bus to report on; repeat for more. By default all.")
]
Threads = Annotated[int | None, typer.Option("--threads", metavar="N", help="By default one for each core.")]
Strict = Annotated[bool, typer.Option("--strict", help="Exit with status 3 if a limit is broken or cannot be judged.")]

ProfileFile = Annotated[
    list[Path] | None,
    typer.Option(
        "--profile", metavar="FILE", help="A CSV file or workbook, in place of the network's profile; repeat to join."
    ),
]
Base = Annotated[bool, typer.Option("--base", help="Use the base values, not the network's own profile.")]


def solver(method: MethodName, tolerance_pu: float, controls: bool) -> dict[str, Any]:
    return {"method": method.value, "tolerance_pu": tolerance_pu, "controls": controls}
