"""What every command shares: how it warns, fails and stops."""

import atexit
import gc
import warnings
from typing import Any

import click

from smrel_xr.cli.printing import tell, worded
from smrel_xr.cli.stopping import stopping_promptly
from smrel_xr.errors import InputError, SmrelWarning, message_of

_OBJECTS_BETWEEN_COLLECTIONS = 100_000


class Program(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        """Run as a process of its own. Imports make objects that live to its end, and searching
        them for garbage would take a good part of a short command's time."""
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
        atexit.register(gc.freeze)
        with stopping_promptly():
            return super().__call__(*args, **kwargs)

    def invoke(self, ctx: click.Context) -> Any:
        said: set[str] = set()

        def show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
            if (text := worded(message, ctx)) not in said:
                said.add(text)
                tell(f"Warning: {text}")

        try:
            with warnings.catch_warnings():
                warnings.simplefilter("always", SmrelWarning)
                warnings.showwarning = show_warning
                return super().invoke(ctx)
        except (BrokenPipeError, click.ClickException, click.exceptions.Exit):
            raise  # Click ends these well.
        except Exception as error:
            if (explanation := _explain(error)) is None:
                raise
            tell(f"Error: {worded(explanation, ctx)}")
            ctx.exit(1)


def _explain(error: Exception) -> str | None:
    """Words for an error that the user can mend. Any other is our fault, and keeps its trace."""
    if isinstance(error, InputError | OSError | ImportError):
        return message_of(error) or type(error).__name__
    if isinstance(error, MemoryError):
        return f"Out of memory. {error}"
    from smrel_xr.io.storage_errors import is_from_storage

    return f"The storage did not answer as it should: {error}" if is_from_storage(error) else None
