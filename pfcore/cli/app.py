"""The program: its commands, and how errors become exit statuses."""

import atexit
import contextlib
import errno
import gc
import sys
import warnings
from collections.abc import Sequence
from typing import Annotated, Any, NoReturn

import typer

from pfcore.cli import (
    causes,
    diagnose,
    files,
    line,
    meters,
    planning,
    rephase,
    schedule,
    solve,
    study,
    terminal,
    what_ifs,
)
from pfcore.cli.options import Status
from pfcore.cli.output_folder import command_running
from pfcore.cli.reading import with_reading_options
from pfcore.cli.table_options import with_table_options
from pfcore.errors import ConvergenceError, InputError, PfcoreWarning
from pfcore.kernels import compiling
from pfcore.version import __version__

app = typer.Typer(
    help="Three-phase power flow: which line causes voltage unbalance, and what to change.",
    epilog="Exit status: 0 done, 1 no solution, 2 bad input or usage, 3 a limit broken (with --strict).",
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
COMMANDS = (
    study.study,
    solve.solve,
    solve.profile,
    causes.attribute,
    rephase.rephase,
    planning.transpose,
    planning.compensate,
    planning.headroom,
    planning.allocate,
    what_ifs.outages,
    what_ifs.monte_carlo,
    meters.assess,
    meters.compare,
    diagnose.diagnose,
    line.line,
    schedule.schedule,
    files.check,
    files.convert,
    files.example,
)
for _command in COMMANDS:
    # Left to itself, the list of commands cuts each summary short.
    app.command(short_help=(_command.__doc__ or "").partition(". ")[0].removesuffix(".") + ".")(
        with_reading_options(with_table_options(_command))
    )


def _show_version(wanted: bool) -> None:
    if wanted:
        terminal.say(f"pfcore {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    pass


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    """Run the program, and exit with its status."""
    terminal.tolerate_any_text()
    # Python would search all that is left for cycles before it exits, which doubles the time that exiting takes.
    atexit.register(gc.freeze)
    shown: set[str] = set()

    def once(message: str) -> None:
        if message not in shown:
            shown.add(message)
            terminal.complain(message)

    def show_warning(message: Any, *_: Any, **__: Any) -> None:
        once(f"warning: {message}")

    compiling.listeners.append(
        lambda: once("Compiling part of the solver, which takes some seconds. It is kept for later runs.")
    )
    try:
        given = sys.argv[1:] if arguments is None else arguments
        with warnings.catch_warnings(), command_running(given), terminal.never_silent():
            warnings.simplefilter("always", PfcoreWarning)
            warnings.showwarning = show_warning
            app(arguments, prog_name="pfcore")
    except InputError as error:
        _fail(f"error: {error}", Status.BAD_INPUT)
    except ConvergenceError as error:
        _fail(f"error: {error}", Status.NO_SOLUTION)
    except OSError as error:
        # The help is printed by Typer, not through `terminal`.
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise
        _fail(f"error: {terminal.unwritable(error)}", Status.BAD_INPUT)
    except MemoryError:
        _fail(
            "error: there is not enough memory. Keep fewer buses with --bus, or use a shorter profile", Status.BAD_INPUT
        )
    finally:
        compiling.listeners.pop()
    sys.exit(Status.DONE)


def _fail(message: str, status: Status) -> NoReturn:
    with contextlib.suppress(InputError):
        terminal.complain(message)
    sys.exit(int(status))
