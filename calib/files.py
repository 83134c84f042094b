"""Reading TOML as editors save it, and writing files that are either whole or absent."""

import codecs
import locale
import os
import re
import tempfile
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import TYPE_CHECKING, Any

from calib import limits
from calib.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?|[+-]?inf")
_FORMULA_START = re.compile(r"'*(\s*[=+\-@]|[\t\r])")

_PASTED_SPACE = re.compile("[\xa0\u2000-\u200f\u202f\u3000\ufeff]")
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{4}|[\xa2-\xaa\xac-\xaf][\xc0-\xff]|\x83[\x40-\xff]")
_CODE_PAGES = ["gb18030", "cp932", "cp949", "cp950", "cp1250", "cp1251", "cp1253", "cp1255", "cp1256"]

# What a line that is not TOML most likely meant, and how to write that.
_SLIPS = {
    "[“”‘’„«»]": 'Replace the curly quotes with straight ones (")',
    r'"[^"]*\\': "Write a Windows path with / or between single quotes",
    r"(^\[?|[{,.])\s*[\w-]*[^\W\x00-\x7f]\w*\s*[=\].]": 'Put a name with letters beyond A to Z in quotes: "β" = 0.5',
    r"^[^=]*=\s*-?\d+,\d[\d,]*\s*(#|$)": "Write numbers with a decimal point and no commas: 0.5, 1250000",
    r"[=\[,]\s*-?(\.\d|\d+\.(?!\d))": "Write a digit on each side of the decimal point: 0.5",
    r"=\s*\d{1,4}[-/.]\d\d?[-/.]\d{1,4}": "Write a date as 2020-03-15",
    r"[=\[,]\s*(True|False|TRUE|FALSE|Inf)\b": "Write true, false and inf in lower case",
    r"^[^=]*\{[^}]*$|=\s*\{[^}]*$": "A table in { } must stay on one line",
    r"^[\w-]+\s*=\s*[^\s\"'\[{]": 'Put text and formulas in quotes: rate = "gamma * I"',
}


_GUESSES: ContextVar[list[str] | None] = ContextVar("guesses", default=None)


@contextmanager
def noting_encodings() -> Iterator[None]:
    """Within it, `guessed_encodings` tells of every TOML file that was read: a study, its bases and its model."""
    token = _GUESSES.set([])
    try:
        yield
    finally:
        _GUESSES.reset(token)


def guessed_encodings() -> list[str]:
    return list(dict.fromkeys(_GUESSES.get() or ()))


def read_toml(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            raw = file.read(limits.TOML_FILE_BYTES + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read ({getattr(error, 'strerror', error)})") from None
    if len(raw) > limits.TOML_FILE_BYTES:
        raise InputError(f"{path}: larger than the limit of {limits.TOML_FILE_BYTES:,} bytes")
    text, encoding = _decode(raw, path)
    if (notes := _GUESSES.get()) is not None and not codecs.lookup(encoding).name.startswith("utf"):
        word = re.search(r"\w*[^\x00-\x7f]\w*", text)
        notes.append(
            f"{path.name} is not UTF-8, so its encoding was guessed: {encoding}"
            + (f", which gives {word[0][:40]!r}" if word else "")
            + ". If words look wrong, save it as UTF-8."
        )
    try:
        return _parsed(text)
    except ValueError as error:
        raise InputError(f"{path}: not valid TOML: {error}{_hint(text, str(error))}") from None
    except RecursionError:
        raise InputError(f"{path}: not valid TOML: nested too deeply") from None


def _parsed(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        return tomllib.loads(_PASTED_SPACE.sub(" ", text))


def _decode(raw: bytes, path: Path) -> tuple[str, str]:
    for encoding in _encodings(raw):
        try:
            return raw.decode(encoding).replace("\r\n", "\n").replace("\r", "\n"), encoding
        except UnicodeDecodeError:
            continue
    raise InputError(f"{path}: the text encoding is not recognised; save the file as UTF-8")


def _encodings(raw: bytes) -> Iterator[str]:
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        yield "utf-32"
    elif raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        yield "utf-16"
    elif b"\0" in raw[:4]:
        yield "utf-16-be" if raw[0] == 0 else "utf-16-le"
    else:
        yield "utf-8-sig"
        # Notepad's "ANSI" is the computer's own code page. A wrong guess garbles words, never numbers.
        yield locale.getencoding()
        if not _NOT_WESTERN.search(raw):
            yield "cp1252"
        from charset_normalizer import from_bytes

        yield from (match.encoding for match in from_bytes(raw, cp_isolation=_CODE_PAGES))
        yield "cp1252"


def _hint(text: str, error: str) -> str:
    place = re.search(r"at line (\d+), column \d+\)$", error)
    line = text.split("\n")[int(place[1]) - 1 if place else -1].strip(" \t")[:200]
    if not line:
        return ""
    if re.search("overwrite|twice|redefine|mutate", error):
        advice = "A key or a [table] may appear only once; one that repeats takes two brackets, as in [[data]]"
    else:
        advice = next((advice for slip, advice in _SLIPS.items() if re.search(slip, line)), "")
    return f". The line reads: {line[:100]}" + (f". {advice}" if advice else "")


def require_writable(folder: Path) -> None:
    """Try it, because permissions do not tell of a read-only disk. Nothing is left behind."""
    try:
        existing = next(one for one in (folder, *folder.absolute().parents) if one.exists() or one.is_symlink())
        if not existing.is_dir():
            raise InputError(f"{existing} is a file, not a folder; choose another --out")
        with tempfile.TemporaryDirectory(".partial", ".", existing) as trial:
            missing = os.path.relpath(folder, existing).replace("..", "_")
            Path(trial, missing).mkdir(parents=True, exist_ok=True)
    except InputError:
        raise
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise InputError(f"cannot write to {folder} ({cause}); choose another --out") from None


def write_whole(path: Path, content: str | bytes) -> None:
    """Write through a temporary name, so that a crash or a full disk never leaves half a file."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        with partial.open("wb") as file:
            file.write(content.encode(errors="replace") if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def _as_text(cell: Any) -> Any:
    if isinstance(cell, str) and _FORMULA_START.match(cell) and not _NUMBER.fullmatch(cell):
        return f"'{cell}"
    return cell


def restore_text(cell: Any) -> Any:
    """Undo the apostrophe that `csv_text` puts before text that looks like a formula."""
    if isinstance(cell, str) and cell.startswith("'") and _FORMULA_START.match(cell):
        return cell[1:]
    return cell


def csv_text(frame: "pd.DataFrame") -> str:
    """CSV in which no text cell can be taken for a spreadsheet formula. Numbers keep every digit."""
    safe = frame.rename(columns=_as_text)
    for position, dtype in enumerate(safe.dtypes):
        if dtype.kind == "O":
            safe.isetitem(position, safe.iloc[:, position].astype(object).map(_as_text))
    return safe.to_csv(index=False, lineterminator="\n", float_format=_shortest)


def _shortest(number: float) -> str:
    return repr(float(number)).removesuffix(".0")


def user_path(name: str | os.PathLike[str], folder: Path) -> Path:
    """A path as written in a file, perhaps on Windows, relative to that file's folder."""
    text = os.fspath(name)
    if re.search("[\0-\x1f]", text):  # TOML reads the \n of "data\new.csv" as a line break
        raise InputError(f"{text[:80]!r} is no path; write a Windows path with / or between single quotes")
    return folder / os.path.expanduser(text.replace("\\", "/"))  # noqa: PTH111 (Path's version can raise)
