"""The `calib` command, and its exit statuses: 0 done, 2 bad input, 1 the computation failed."""

import io
import os
import sys
from typing import Annotated

import typer

from calib.cli.analyze import analyze
from calib.cli.backtest import backtest
from calib.cli.check import check
from calib.cli.compare import compare
from calib.cli.data import data
from calib.cli.exchange import export, import_file
from calib.cli.listing import list_built_in
from calib.cli.new import new
from calib.cli.project import project
from calib.cli.run import fit, run
from calib.cli.sensitivity import sensitivity
from calib.cli.simulate import simulate
from calib.cli.terminal import say
from calib.errors import CalibError, InputError
from calib.version import __version__

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"calib {__version__}")
        raise typer.Exit


@app.callback()
def _calib(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """Fit a compartmental model to surveillance data, check the fit, and project interventions.

    Example: calib run uganda
    """


for command in (new, check, run, fit, project, backtest, compare, sensitivity, simulate, analyze, data):
    app.command()(command)
app.command("import")(import_file)
app.command()(export)
app.command("list")(list_built_in)


def main(arguments: list[str] | None = None) -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="replace")  # Windows would fail on a Greek name
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
        os.environ.setdefault(variable, "1")  # our matrices are small, and more threads only spin
    try:
        app(arguments, prog_name="calib")
    except InputError as error:
        for problem in error.problems:
            say(f"error: {problem}")
        sys.exit(2)
    except (CalibError, OSError, MemoryError) as error:
        say(f"error: {error or 'out of memory'}")
        sys.exit(1)
