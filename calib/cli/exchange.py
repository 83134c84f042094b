"""`calib import` and `calib export`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from calib.cli.options import StudyName
from calib.cli.terminal import say, show
from calib.words import listed


def import_file(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A PEtab problem's YAML file, or an SBML file.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to write to.")],
) -> None:
    """Write a PEtab problem or an SBML model as ordinary model, study and data files. No file is replaced.

    Example: calib import problem.yaml --out boehm
    """
    from calib.formats.new_files import write_new
    from calib.scaffold.importing import imported_files

    files, notes = imported_files(file)
    write_new(out, files)
    for note in notes:
        say(note)
    show(f"Wrote {listed(files)} in {out}")
    command, name = ("run", "study.toml") if "study.toml" in files else ("simulate", "model.toml")
    show(f"\nNext: calib {command} {shlex.quote((out / name).as_posix())}")


def export(
    study: StudyName,
    petab: Annotated[Path, typer.Option(metavar="DIR", help="The folder to write the PEtab problem to.")],
) -> None:
    """Write a study as a PEtab problem, or say which of its features has no equivalent. No file is replaced.

    Example: calib export study.toml --petab problem
    """
    import calib
    from calib.formats.new_files import write_new
    from calib.formats.petab.export import petab_files

    files, notes = petab_files(calib.load_study(study))
    write_new(petab, files)
    for note in notes:
        say(note)
    show(f"Wrote {listed(files, len(files))} in {petab}")
