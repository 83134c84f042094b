"""A run's folder: whose it is, what may be written there, and its checkpoints."""

import atexit
import hashlib
import io
import json
import math
import re
import zipfile
import zlib
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from calib.errors import ComputationError, InputError
from calib.files import csv_text, require_writable, write_whole
from calib.formats.study_writer import input_files
from calib.formats.toml_study import load_study
from calib.runs.swap import is_within, obstacle, recover

FORMAT = 1
MANIFEST = "run.json"
DEFAULT_PARENT = Path("runs")
RESUME = "run the same command with --resume"

_UNFINISHED = re.compile(r"\..+\.\d+\.partial")
# What every run writes, so that a clash is found before the fit. Any other is found when it is written.
_WRITTEN = (
    *(MANIFEST, "summary.json", "report.html", "inputs/study.toml", "inputs/model.toml", "state/*.npz"),
    *(f"{name}.csv" for name in ("parameters", "fit", "ols", "derived", "posterior", "draws", "projections")),
    "forecast.csv",
)


def fingerprint(files: Mapping[str, str]) -> str:
    return hashlib.sha256(json.dumps(files, sort_keys=True).encode()).hexdigest()


def json_text(content: Any) -> str:
    """Strict JSON, in which a number that is not finite is null."""

    def plain(part: Any) -> Any:
        if isinstance(part, Mapping):
            return {str(key): plain(value) for key, value in part.items()}
        if isinstance(part, list | tuple):
            return [plain(item) for item in part]
        part = part.item() if isinstance(part, np.generic) else part
        return None if isinstance(part, float) and not math.isfinite(part) else part

    return json.dumps(plain(content), indent=2, ensure_ascii=False, default=str) + "\n"


def _numbered(path: Path) -> Iterator[Path]:
    yield path
    for number in range(2, 1_000_000):
        yield path.with_name(f"{path.name}-{number}")


def default_folder(study: str, reuse: bool = False, suffix: str = "") -> Path:
    """A new folder under `runs/`, named after the study; or, to `reuse`, the last such one."""
    path = Path(study).resolve()
    name = path.parent.name if path.stem == "study" else path.stem
    wanted = DEFAULT_PARENT / f"{name or 'study'}{suffix}"
    return latest(wanted) if reuse else reserved(wanted)


def reserved(path: Path) -> Path:
    """An unused folder, made at once so that two runs started together get one each. Left empty, it goes."""
    while True:
        found = unused(path)
        try:
            found.mkdir(parents=True)
        except FileExistsError:
            if found.exists():
                continue
        except OSError:
            pass  # `check_writable` explains
        atexit.register(_remove_if_empty, found.absolute())
        return found


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()


def unused(path: Path) -> Path:
    """`path`, or the first of `path-2`, `path-3`... that does not exist."""
    return next(one for one in _numbered(path) if not one.exists())


def latest(path: Path) -> Path:
    """The last of `path`, `path-2`... that exists, or `path`."""
    found = path
    for one in _numbered(path):
        if not one.exists():
            break
        found = one
    return found


class Folder:
    """The manifest marks a folder as ours and lists our files, which are the only ones ever replaced or removed."""

    def __init__(self, path: str | Path, retry: str = RESUME) -> None:
        self.path, self._retry = Path(path), retry
        self._may_replace = True
        self._begun: dict[str, Any] | None = None
        # Nobody may see the mixture left by a kill: this folder's own, or that of several studies.
        whole = self.path.absolute()
        recover(whole.parent, holding=whole.name)
        recover(self.path)

    def _stored_manifest(self) -> dict[str, Any] | None:
        try:
            manifest = json.loads((self.path / MANIFEST).read_bytes())
        except (OSError, ValueError, RecursionError):
            return None
        return manifest if isinstance(manifest, dict) and manifest.get("written_by") == "calib" else None

    @property
    def is_ours(self) -> bool:
        return self._stored_manifest() is not None

    def manifest(self) -> dict[str, Any]:
        manifest = self._stored_manifest()
        if manifest is None:
            cause = f"it has no readable {MANIFEST}" if self.path.is_dir() else "there is no such folder"
            raise InputError(f"{self.path} is not a calib run: {cause}")
        for number in (manifest.get("format"), self._summary_format()):
            if isinstance(number, int | float) and number > FORMAT:
                raise InputError(
                    f"{self.path} has run format {number}, and this calib reads up to format {FORMAT}. Upgrade calib"
                )
        kinds = {"format": int, "inputs": str, "files": list}
        if not all(isinstance(manifest.get(key), kind) for key, kind in kinds.items()):
            raise InputError(f"{self.path / MANIFEST} is damaged. Run the study again with --overwrite")
        return manifest

    def holds(self, inputs: Mapping[str, str]) -> bool:
        """Whether it is a run of these inputs, which an earlier release may have laid out in another way."""
        if self.manifest()["inputs"] == fingerprint(inputs):
            return True
        with suppress(InputError):
            return self.has_its_inputs and input_files(load_study(self.path / "inputs" / "study.toml").spec) == inputs
        return False

    @property
    def has_its_inputs(self) -> bool:
        """Whether the files in inputs/ are as the run wrote them."""
        manifest = self.manifest()
        names = [name for name in map(str, manifest["files"]) if re.fullmatch(r"inputs/(data/)?[\w-]+\.\w+", name)]
        try:
            texts = {name.removeprefix("inputs/"): (self.path / name).read_text(encoding="utf-8") for name in names}
        except (OSError, ValueError):
            return False
        return fingerprint(texts) == manifest["inputs"]

    def _summary_format(self) -> Any:
        try:
            return json.loads((self.path / "summary.json").read_bytes())["format"]
        except (OSError, ValueError, KeyError, TypeError):
            return FORMAT

    def our_files(self) -> list[str]:
        manifest = self._stored_manifest()
        if manifest is None:
            return []
        files = manifest.get("files")
        return [MANIFEST, *map(str, files if isinstance(files, list) else ())]

    def check_writable(self, overwrite: bool) -> None:
        """Before any computation, so that a refusal costs nothing."""
        require_writable(self.path)
        self._may_replace = overwrite
        self._check_free()
        self._check_no_clash(
            file.relative_to(self.path).as_posix() for pattern in _WRITTEN for file in self.path.glob(pattern)
        )

    def _check_free(self) -> None:
        if self._may_replace or not self.path.exists() or all(map(_is_litter, self.path.iterdir())):
            return
        if self.is_ours:
            raise InputError(f"{self.path} holds an earlier run. Choose another --out, or pass --resume or --overwrite")
        raise InputError(
            f"{self.path} holds files that calib did not write. "
            "Choose another --out, or pass --overwrite to write beside them"
        )

    def _check_no_clash(self, names: Iterable[str]) -> None:
        ours = self.our_files()
        if clashes := sorted(name for name in names if name not in ours and (self.path / name).exists()):
            raise InputError(
                f"{self.path} holds {', '.join(clashes[:5])}, which calib did not write and will not replace. "
                "Move that away, or choose another --out"
            )

    def begin(self, settings: Mapping[str, Any], inputs: Mapping[str, str]) -> None:
        """Store what a run starts from, in a folder that holds none. A `Replacement` takes an earlier one's place."""
        self._check_free()  # another run may have come here during the fit
        self._check_no_clash([MANIFEST, *(f"inputs/{name}" for name in inputs)])
        self._write_manifest(
            {"written_by": "calib", "format": FORMAT, **settings, "inputs": fingerprint(inputs), "files": []}
        )
        self._begun = self.manifest()
        self.write_inputs(inputs)

    def sweep(self) -> None:
        """Remove the half-written files of a run that was killed."""
        for parent in {(self.path / name).parent for name in self.our_files() if is_within(self.path, name)}:
            for file in parent.glob(".*.partial"):
                if _UNFINISHED.fullmatch(file.name):
                    file.unlink(missing_ok=True)

    def write_inputs(self, inputs: Mapping[str, str]) -> None:
        """The first write of a run, new or resumed."""
        with self.writing():
            self.sweep()
        self.write({f"inputs/{name}": text for name, text in inputs.items()})
        if (manifest := self.manifest())["inputs"] != fingerprint(inputs):
            self._write_manifest(manifest | {"inputs": fingerprint(inputs)})

    def claim(self, names: Collection[str]) -> None:
        """List files before they exist, so that no crash can leave a file of ours that seems foreign."""
        manifest = self.manifest()
        if self._begun and manifest | {"files": []} != self._begun:
            raise InputError(f"another run has begun in {self.path} since this one did. Give each its own --out")
        if not set(names) <= set(manifest["files"]):
            self._check_no_clash(names)
            self._write_manifest(manifest | {"files": sorted({*manifest["files"], *names})})

    def write(self, files: Mapping[str, str | bytes | pd.DataFrame]) -> None:
        self.claim(files)
        with self.writing():
            for name, content in files.items():
                write_whole(self.path / name, csv_text(content) if isinstance(content, pd.DataFrame) else content)

    def _write_manifest(self, manifest: Mapping[str, Any]) -> None:
        with self.writing():
            write_whole(self.path / MANIFEST, json_text(manifest))

    @contextmanager
    def writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise ComputationError(
                f"Could not write to {self.path}. {obstacle(error)}, then {self._retry}. Finished stages are kept."
            ) from None

    def save_arrays(self, name: str, arrays: Mapping[str, Any]) -> None:
        # What `np.savez` does, which can refuse to pickle only from NumPy 2.2.
        buffer = io.BytesIO()
        with zipfile.ZipFile(buffer, "w") as archive:
            for key, array in arrays.items():
                with archive.open(zipfile.ZipInfo(f"{key}.npy"), "w", force_zip64=True) as member:
                    np.lib.format.write_array(member, np.asarray(array), allow_pickle=False)
        self.write({f"state/{name}.npz": buffer.getvalue()})

    def arrays(self, name: str) -> dict[str, np.ndarray] | None:
        """A checkpoint, or None if that stage was not reached."""
        path = self.path / "state" / f"{name}.npz"
        if f"state/{name}.npz" not in self.manifest()["files"] or not path.exists():
            return None
        try:
            with path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
                return dict(stored)
        except (OSError, ValueError, EOFError, TypeError, NotImplementedError, zipfile.BadZipFile, zlib.error):
            raise InputError(f"{path} is damaged. Run the study again with --overwrite") from None


def _is_litter(file: Path) -> bool:
    return bool(_UNFINISHED.fullmatch(file.name)) or file.name in (".DS_Store", "Thumbs.db", "desktop.ini")
