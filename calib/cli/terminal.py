"""Progress and warnings on standard error, tables on standard output."""

import os
import re
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from calib.findings import Finding
from calib.progress import listening, logging_stages

if TYPE_CHECKING:
    import pandas as pd

_LONGEST_SILENCE = 60  # seconds, in a log
_CONTROL = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def _inert(text: str) -> str:
    """A title or a name from a file must not be able to steer the terminal."""
    return _CONTROL.sub("?", text)


def say(text: str) -> None:
    print(_inert(text), file=sys.stderr)


def show(text: str = "") -> None:
    print(_inert(text))


def warn(findings: Iterable[Finding]) -> None:
    for one in findings:
        line = _inert(f"warning [{one.code}]: {'(note) ' * (one.severity == 'note')}{one.message}")
        if one.severity == "serious":
            line = f"\x1b[1;31mSERIOUS {line}\x1b[0m" if _has_colour() else f"SERIOUS {line}"
        print(line, file=sys.stderr)


def _has_colour() -> bool:
    return sys.stderr.isatty() and os.name == "posix" and not os.environ.get("NO_COLOR")


def show_table(table: "pd.DataFrame", title: str = "") -> None:
    if title:
        show(f"\n{title}")
    show(
        table.to_string(
            index=False, na_rep="-", float_format=lambda x: f"{x:,.0f}" if 1e4 <= abs(x) < 1e15 else f"{x:.4g}"
        )
    )


class _Log:
    def __init__(self) -> None:
        self._began = self._last = time.monotonic()

    def write(self, text: str) -> None:
        self._last = time.monotonic()
        print(f"[{self._last - self._began:.0f} s] {_inert(text)}", file=sys.stderr, flush=True)

    def listen(self, task: str, done: float, total: float) -> None:
        if time.monotonic() - self._last > _LONGEST_SILENCE:
            self.write(f"{task}: {done / (total or 1):.0%} done.")


@contextmanager
def progress_bars() -> Iterator[None]:
    """On a terminal, one bar for the task in hand. In a log, a plain line as each stage ends."""
    if not sys.stderr.isatty():
        log = _Log()
        with logging_stages(log.write), listening(log.listen):
            yield
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    columns = (TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
    with Progress(*columns, console=Console(stderr=True), transient=True, refresh_per_second=4) as bars:
        bar = bars.add_task("Preparing", total=None)
        # A bar that reaches its total stops its clock for good.
        with listening(
            lambda task, done, total: bars.update(bar, description=task, completed=done, total=total * 1.001)
        ):
            yield
