"""Reading an SBML file safely: nothing outside it is fetched, and its size is bounded before libsbml sees it."""

import codecs
import importlib
import re
from pathlib import Path
from typing import Any
from xml.parsers import expat

from calib.errors import InputError

SUFFIXES = (".xml", ".sbml")
MOST_BYTES = 50_000_000
MOST_ELEMENTS = 1_000_000
MOST_IN_FORMULA = 10_000
MOST_DEPTH = 250

_DECLARATION = re.compile(r"\A\s*<\?xml[^>]*\?>")
_PACKAGE = re.compile(r"(.*/level3/version\d+/(\w+)/version\d+) required")
_HARMLESS = ("listOfPorts", "port")  # they only let another model include this one


def from_extra(module: str) -> Any:
    """A library that SBML or PEtab files need."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            "SBML and PEtab files need the extra `petab`; install it with: pip install 'epicalib[petab]'"
        ) from None


def read_bounded(path: Path, limit: int) -> bytes:
    try:
        if path.exists() and not path.is_file():
            raise InputError("is no ordinary file")
        with path.open("rb") as file:
            raw = file.read(limit + 1)
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise InputError(f"cannot be read ({getattr(error, 'strerror', error)})") from None
    if len(raw) > limit:
        raise InputError(f"larger than the limit of {limit:,} bytes")
    return raw


def decoded(raw: bytes) -> str:
    """Identifiers and numbers are ASCII, so a wrong guess at a code page can garble only descriptions."""
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return raw.decode("utf-32", errors="replace")
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return raw.decode("utf-16", errors="replace")
    if b"\0" in raw[:2]:
        return raw.decode("utf-16-be" if raw[0] == 0 else "utf-16-le", errors="replace")
    try:
        return raw.decode("utf-8-sig")
    except UnicodeDecodeError:
        return raw.decode("cp1252", errors="replace")


def read_document(path: Path) -> Any:
    """As libsbml's `SBMLDocument`, which must be kept for as long as any part of it is used."""
    libsbml = from_extra("libsbml")
    text = '<?xml version="1.0" encoding="UTF-8"?>' + _DECLARATION.sub("", decoded(read_bounded(path, MOST_BYTES)))
    _Screen().check(text)
    document = libsbml.readSBMLFromString(text)
    found = (document.getError(index) for index in range(min(document.getNumErrors(), 1000)))
    if errors := [one for one in found if one.getSeverity() >= libsbml.LIBSBML_SEV_ERROR]:
        raise InputError(*(f"line {one.getLine()}: not valid SBML: {_last_line(one)}" for one in errors[:5]))
    if document.getLevel() < 2:
        raise InputError("SBML Level 1 is not read; convert it to Level 2 or 3")
    if document.getModel() is None:
        raise InputError("it holds no model")
    return document


def _last_line(error: Any) -> str:
    """A message begins with the rule, and ends with what broke it, if it says."""
    last = error.getMessage().strip().splitlines()[-1].strip()
    return (error.getShortMessage() if last.startswith("Reference") else last)[:300]


class _Screen:
    """One pass that builds nothing. Entities can be declared only in a DOCTYPE, which SBML has no use for."""

    def __init__(self) -> None:
        self.depth = self.count = 0
        self.formula_began: int | None = None
        self.required: dict[str, str] = {}
        """The packages that change the meaning of a model which uses them, by their namespaces."""

    def check(self, text: str) -> None:
        parser = expat.ParserCreate(namespace_separator=" ")
        parser.StartDoctypeDeclHandler = self.doctype
        parser.StartElementHandler, parser.EndElementHandler = self.start, self.end
        try:
            parser.Parse(text, True)
        except expat.ExpatError as error:
            raise InputError(f"not valid XML: {error}") from None

    def doctype(self, *_: Any) -> None:
        raise InputError("it has a <!DOCTYPE>, which SBML does not use and which could name other files; remove it")

    def start(self, name: str, attributes: dict[str, str]) -> None:
        if not self.count:
            self.check_root(name, attributes)
        namespace, _, element = name.rpartition(" ")
        if (package := self.required.get(namespace)) and element not in _HARMLESS:
            raise InputError(f"the SBML package '{package}' has no equivalent in calib; write the model in core SBML")
        self.depth, self.count = self.depth + 1, self.count + 1
        if name.endswith(" math") and self.formula_began is None:
            self.formula_began = self.count
        if self.depth > MOST_DEPTH:
            raise InputError(f"its elements are nested deeper than the limit of {MOST_DEPTH}")
        if self.count > MOST_ELEMENTS:
            raise InputError(f"it has more than the limit of {MOST_ELEMENTS:,} elements")
        if self.formula_began and self.count - self.formula_began > MOST_IN_FORMULA:
            raise InputError(f"a formula has more than the limit of {MOST_IN_FORMULA:,} elements")

    def end(self, name: str) -> None:
        self.depth -= 1
        if name.endswith(" math"):
            self.formula_began = None

    def check_root(self, name: str, attributes: dict[str, str]) -> None:
        if (root := name.rpartition(" ")[2]) != "sbml":
            raise InputError(f"this is not SBML: it begins with <{root[:40]}>")
        for key, value in attributes.items():
            if (package := _PACKAGE.fullmatch(key)) and value.strip() in ("true", "1"):
                self.required[package[1]] = package[2]
