"""Writing a set of files that replaces nothing, and is either whole or absent."""

import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from calib.errors import InputError
from calib.files import require_writable, write_whole
from calib.words import listed


def write_new(folder: Path, files: Mapping[str, str]) -> None:
    """`files` gives the text of each, by its path within the folder."""
    require_writable(folder)
    paths = {folder / name: text for name, text in files.items()}
    if taken := [path for path in paths if os.path.lexists(path)]:
        raise InputError(f"nothing is replaced, and this would replace {listed(taken)}; choose another folder")
    new_folders = {parent for path in paths for parent in path.parents if not parent.exists()}
    try:
        for path, text in paths.items():
            write_whole(path, text)
    except BaseException:
        for path in [*paths, *sorted(new_folders, reverse=True)]:
            with suppress(OSError):
                path.rmdir() if path in new_folders else path.unlink()
        raise
