"""The documentation site: sphinx-build -W docs build/site

The pages are plain Markdown, to be read on a code host too. Whatever only Sphinx understands is added here.
"""

import inspect
import os
import re
import sys
from functools import cached_property
from pathlib import Path

from pygments.lexers import TextLexer
from sphinx.application import Sphinx

DOCS = Path(__file__).resolve().parent
ROOT = DOCS.parent
sys.path.insert(0, str(ROOT))  # describe this checkout, whichever calib is installed

import calib  # noqa: E402
from calib.problem import Problem  # noqa: E402

project = "calib"
author = "The calib maintainers"
release = calib.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions = ["dollarmath"]
myst_dmath_allow_space = False  # as on code hosts, so that prices stay text
myst_heading_anchors = 4
default_role = "code"  # docstrings put names in single backticks
autodoc_typehints = "none"  # the docstrings give the types
napoleon_google_docstring = False
napoleon_use_ivar = True
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"calib {release}"
html_show_copyright = False
html_copy_source = False

CONTENTS = {
    "Start": ["tutorial", "forecasts", "examples"],
    "Write a study": ["model-file", "study-file", "strata", "data-files", "own-figures", "petab"],
    "Judge a result": ["methods", "diagnostics", "warnings"],
    "Built in": ["countries", "national", "datasets", "dataset-credits", "models", "published-figures"],
    "Reference": ["commands", "analysis", "run-folder", "python", "api", "performance"],
    "Project": ["changelog", "contributing", "architecture"],
}

# Pages whose text lives outside docs/. Their files here only point to it.
BORROWED = {
    "index": ROOT / "README.md",
    "changelog": ROOT / "CHANGELOG.md",
    "contributing": ROOT / "CONTRIBUTING.md",
    "examples": ROOT / "examples" / "README.md",
    "dataset-credits": ROOT / "datasets" / "README.md",
}
SURFACE = ROOT / "tests" / "public_surface.txt"
RELATIVE_LINK = re.compile(r"(?<=\]\()(?!\w+:)[^)#\s]+")


def relinked(text: str, folder: Path) -> str:
    """A page of `folder`, with its links as seen from docs/. Sphinx offers files that are no pages as downloads."""
    pages = {file: DOCS / f"{name}.md" for name, file in BORROWED.items()}

    def moved(link: re.Match[str]) -> str:
        target = (folder / link[0]).resolve()
        return Path(os.path.relpath(pages.get(target, target), DOCS)).as_posix()

    return RELATIVE_LINK.sub(moved, text)


def sidebar() -> str:
    return "".join(
        f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n" + "\n".join(pages) + "\n```\n"
        for caption, pages in CONTENTS.items()
    )


def class_entry(path: str, kind: type) -> str:
    """With its pinned members, and without the constructor, which is not public."""
    pinned = re.findall(rf"^{kind.__name__}\.(\w+)$", SURFACE.read_text(encoding="utf-8"), re.MULTILINE)
    attributes = (inspect.getdoc(kind) or "").partition("Attributes\n---")[2]
    listed = re.findall(r"\w+", " ".join(re.findall(r"^(\w[\w, ]*?)(?: :.*)?$", attributes, re.MULTILINE)))
    entry = f".. autoclass:: {path}()\n"
    # One directive each: the option :inherited-members: would bring in members that are not public.
    for name in pinned:
        member = inspect.getattr_static(kind, name, None)
        if inspect.isfunction(member):
            entry += f"\n   .. automethod:: {name}\n"
        elif name in listed:
            continue
        elif isinstance(member, property | cached_property):
            entry += f"\n   .. autoproperty:: {name}\n"
        else:
            entry += f"\n   .. autoattribute:: {name}\n      :no-value:\n"
    return entry


def api_reference() -> str:
    sections: dict[str, list[str]] = {"Functions": [], "Classes": [], "Errors": []}
    for name in calib.__all__:
        value = getattr(calib, name)
        if inspect.isclass(value) and issubclass(value, Exception):
            sections["Errors"].append(f".. autoexception:: calib.{name}()\n")
        elif inspect.isclass(value):
            sections["Classes"].append(class_entry(f"calib.{name}", value))
        elif callable(value):
            sections["Functions"].append(f".. autofunction:: calib.{name}\n")
    sections["Classes"].append(class_entry("calib.problem.Problem", Problem))
    return "".join(
        f"\n## {title}\n\n```{{eval-rst}}\n" + "\n".join(entries) + "```\n" for title, entries in sections.items()
    )


def prepare_page(app: Sphinx, name: str, source: list[str]) -> None:
    file = BORROWED.get(name, DOCS / f"{name}.md")
    app.env.note_dependency(file)
    source[0] = relinked(file.read_text(encoding="utf-8"), file.parent)
    if name == "index":
        source[0] += sidebar()
    elif name == "api":
        app.env.note_dependency(SURFACE)
        source[0] += api_reference()


def keep_summary_whole(app: Sphinx, what: str, name: str, member: object, options: object, lines: list[str]) -> None:
    """Napoleon takes an attribute's text before its first colon for a type, so give it an empty one."""
    if what in ("attribute", "property") and lines and lines[0]:
        lines[0] = f": {lines[0]}"


def setup(app: Sphinx) -> None:
    app.add_lexer("csv", TextLexer)
    app.connect("source-read", prepare_page)
    app.connect("autodoc-process-docstring", keep_summary_whole, priority=400)  # before napoleon
