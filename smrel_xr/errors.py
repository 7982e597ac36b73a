"""What the library raises and warns."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from sys import _getframe

from smrel_xr.messages import Message, Part

_silenced = ContextVar("silenced", default=False)


class InputError(ValueError):
    """The data or an argument cannot be used. The message says what, where and what to do."""

    def __init__(self, *parts: Part) -> None:
        super().__init__(Message(*parts))


class StoreError(OSError):
    """A store is missing, damaged, of a newer format, or could not be written."""

    def __init__(self, *parts: Part) -> None:
        super().__init__(Message(*parts))


class SmrelWarning(UserWarning):
    """Something was left out or assumed, and a result may depend on it."""


class UnexposedRowsWarning(SmrelWarning):
    """An estimate rests on a state and age at which no unit was observed."""


def message_of(problem: BaseException | str) -> Message:
    """What an error or a warning says, with its parts if it is one of ours."""
    (text, *more) = getattr(problem, "args", None) or [problem]
    return text if isinstance(text, Message) and not more else Message(str(problem))


def warn(*parts: Part, category: type[Warning] = SmrelWarning) -> None:
    """Warn at the line that called into the library, however deep we are."""
    if _silenced.get():
        return
    package = str(Path(__file__).parent)
    frame, level = _getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(category(Message(*parts)), stacklevel=level)


@contextmanager
def silenced() -> Iterator[None]:
    """Hold back our warnings, for a caller that reports the same facts in its own way."""
    token = _silenced.set(True)
    try:
        yield
    finally:
        _silenced.reset(token)
