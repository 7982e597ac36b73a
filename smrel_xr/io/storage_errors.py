"""What went wrong in storage, as a `StoreError` that says so."""

from collections.abc import Iterator
from contextlib import contextmanager
from traceback import walk_tb
from typing import Any

from smrel_xr.errors import InputError, StoreError
from smrel_xr.messages import Advice

REMEDY = Advice(" Restore the store from a copy, or write it again.")
_ACCESS = Advice(" Check your credentials and permissions.")
_PACKAGES = {"zarr", "numcodecs", "icechunk", "fsspec", "h5py", "h5netcdf", "netCDF4"}


class ReplacedError(StoreError):
    """A store is no longer the one that was opened."""


def replaced(source: Any) -> ReplacedError:
    return ReplacedError(
        f"The store {source} was replaced or removed after it was opened.",
        Advice(" Open it again."),
    )


def is_from_storage(error: BaseException) -> bool:
    """Whether a storage library raised this. Their codecs raise all kinds of errors."""
    if isinstance(error, InputError | StoreError | MemoryError | Warning):
        return False
    modules = (frame.f_globals.get("__name__", "") for frame, _ in walk_tb(error.__traceback__))
    return any(module.partition(".")[0] in _PACKAGES for module in modules)


@contextmanager
def failing_as(failure: str) -> Iterator[None]:
    """Turn the errors of systems and storage libraries into one that starts with `failure`."""
    try:
        yield
    except StoreError:
        raise
    except PermissionError as error:
        raise StoreError(f"{failure}: access is denied ({error}).", _ACCESS) from error
    except Exception as error:
        if not (isinstance(error, OSError) or is_from_storage(error)):
            raise
        raise StoreError(f"{failure}: {error}") from error
