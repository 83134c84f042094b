"""A file becomes grids. It is known by its content, never by its extension."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from pathlib import Path
from typing import Any

from calib import limits
from calib.data.cells import Grid
from calib.data.delimited import read_text
from calib.data.settings import Settings
from calib.data.statistical import typed_grids
from calib.data.words import quote
from calib.data.workbook import read_workbook
from calib.errors import InputError

_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_PACKED: dict[bytes, Any] = {rb"\x1f\x8b": gzip.open, rb"BZh[1-9]1AY": bz2.open, rb"\xfd7zXZ\x00": lzma.open}


def file_grids(path: Path, settings: Settings) -> tuple[Grid, ...]:
    content = _unpacked(file_content(path), path.name)
    if (grids := typed_grids(content, path.name)) is not None:
        return grids
    if content.startswith(_OLD_EXCEL):
        return read_workbook(content, path.name)
    if content.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        try:
            return _archive_grids(content, path.name, settings)
        except InputError:
            raise
        except (zipfile.BadZipFile, zlib.error, RuntimeError, EOFError, OSError, ValueError):
            raise InputError(f"{path.name}: the workbook or archive is damaged, cut short or has a password") from None
    return (read_text(content, path.name, settings),)


def file_content(path: Path) -> bytes:
    try:
        path = path.expanduser()
        if path.is_dir():
            raise InputError(f"{path}: this is a folder; name the data file in it")
        size = path.stat().st_size
        if size <= limits.DATA_FILE_BYTES:
            with path.open("rb") as file:
                # A pipe has no size, so the limit is also kept while reading.
                content = file.read(size + 1 if size else limits.DATA_FILE_BYTES + 1)
            size = len(content)
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file") from None
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(f"{path}: cannot be read ({getattr(error, 'strerror', None) or error})") from None
    if size > limits.DATA_FILE_BYTES:
        raise InputError(
            f"{path.name}: the file is larger than the limit of {limits.DATA_FILE_BYTES / 1e6:g} MB; "
            "download fewer countries or indicators"
        )
    if not content:
        raise InputError(f"{path.name}: the file is empty")
    return content


def _unpacked(content: bytes, origin: str) -> bytes:
    """R compresses its files in any of these three ways."""
    opener = next((opener for mark, opener in _PACKED.items() if re.match(mark, content)), None)
    if opener is None:
        return content
    try:
        with opener(io.BytesIO(content)) as file:
            content = file.read(limits.DATA_FILE_BYTES + 1)
    except (OSError, EOFError, zlib.error, lzma.LZMAError):
        raise InputError(f"{origin}: the compressed file is damaged or cut short; download it again") from None
    if len(content) > limits.DATA_FILE_BYTES:
        raise InputError(
            f"{origin}: unpacked, the file is larger than the limit of {limits.DATA_FILE_BYTES / 1e6:g} MB; "
            "save only the rows that you need"
        )
    if not content:
        raise InputError(f"{origin}: the file is empty")
    if content[257:262] == b"ustar" or any(re.match(mark, content) for mark in _PACKED):
        raise InputError(f"{origin}: this is a tar archive, or is compressed twice; unpack it and name the data file")
    return content


def _archive_grids(content: bytes, origin: str, settings: Settings) -> tuple[Grid, ...]:
    """Workbooks are zip archives, and so are the World Bank's and IHME's CSV downloads."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        names = archive.namelist()
        is_workbook = any(name == "content.xml" or name.lower().startswith("xl/") for name in names)
        limit = limits.WORKBOOK_UNPACKED_BYTES if is_workbook else limits.DATA_FILE_BYTES
        if sum(member.file_size for member in archive.infolist()) > limit:
            raise InputError(
                f"{origin}: unpacked, the file is larger than the limit of {limit / 1e6:g} MB; "
                "save only the table that you need"
            )
        if is_workbook:
            return read_workbook(content, origin)
        tables = [n for n in names if n.lower().endswith((".csv", ".tsv")) and not n.startswith("__MACOSX")]
        if not tables:
            raise InputError(f"{origin}: the archive holds no CSV file; unpack it and name the data file")
        return tuple(read_text(archive.read(n), f"{origin}, {quote(n)}", settings, sheet=n) for n in tables)
