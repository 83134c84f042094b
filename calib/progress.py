"""Progress, announced to whoever listens. The library itself prints nothing."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Listener = Callable[[str, float, float], None]

_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)
_log: ContextVar[Callable[[str], None] | None] = ContextVar("log", default=None)


def announce(task: str, done: float, total: float) -> None:
    if listener := _listener.get():
        listener(task, done, total)


@contextmanager
def listening(listener: Listener | None) -> Iterator[None]:
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def stage_ended(text: Callable[[], str]) -> None:
    """`text` says what came of the stage. It is only worked out if someone keeps a log."""
    if log := _log.get():
        log(text())


@contextmanager
def logging_stages(log: Callable[[str], None]) -> Iterator[None]:
    token = _log.set(log)
    try:
        yield
    finally:
        _log.reset(token)
