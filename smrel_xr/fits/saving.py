"""A saved fit: one ZIP of NumPy arrays and a JSON header, with a checksum on each."""

import json
from io import BytesIO
from os import PathLike
from typing import Any
from zipfile import BadZipFile, ZipFile
from zlib import error as DecompressionError

import numpy as np

from smrel_xr.counting.counts import DECLARATIONS, Counts
from smrel_xr.errors import StoreError
from smrel_xr.fits.labelled_counts import LabelledCounts
from smrel_xr.io.atomic_file import writing
from smrel_xr.io.location import Location
from smrel_xr.io.storage_errors import failing_as
from smrel_xr.messages import Advice
from smrel_xr.panel.schema import States, Step

FORMAT, VERSION = "smrel fit", 2


def save(
    labelled: LabelledCounts,
    settings: dict[str, Any],
    path: str | PathLike[str],
    overwrite: bool,
    storage_options: dict[str, Any] | None,
) -> None:
    header = {
        "format": FORMAT,
        "version": VERSION,
        "states": labelled.states.to_attrs(),
        "step": labelled.step.to_attrs(),
        "notes": dict(labelled.notes),
        "settings": settings,
    }
    arrays = {name: getattr(labelled.counts, name) for name in DECLARATIONS}
    if labelled.known_rows is not None:
        arrays["known_rows"] = labelled.known_rows
    content = BytesIO()
    np.savez_compressed(content, header=np.array(json.dumps(header)), **arrays)

    with writing(Location.of(path, storage_options), overwrite=overwrite) as file:
        file.write(content.getvalue())


def load(
    path: str | PathLike[str], storage_options: dict[str, Any] | None
) -> tuple[LabelledCounts, dict[str, Any]]:
    location = Location.of(path, storage_options)
    if location.kind() != "file":
        raise StoreError(
            f"There is no saved fit at {path}.",
            Advice(
                " For a panel's store, use open_panel().",
                command=" For a panel's store, leave out --fit.",
            ),
        )
    system, source = location.filesystem()
    with failing_as(f"{path} cannot be read"):
        content = system.cat_file(source)
    try:
        if damaged := ZipFile(BytesIO(content)).testzip():
            raise BadZipFile(f"the checksum of {damaged} is wrong")
        arrays = dict(np.load(BytesIO(content), allow_pickle=False))
        header = json.loads(str(arrays["header"]))
        if header["format"] != FORMAT:
            raise ValueError(f"its format is {header['format']!r}")
        if header["version"] > VERSION:
            raise StoreError(
                f"{path} has format version {header['version']}, and this release reads up to "
                f"{VERSION}. Upgrade smrel_xr."
            )
        counts = Counts.of(arrays)
        states, step = States.from_attrs(header["states"]), Step.from_attrs(header["step"])
        labelled = LabelledCounts(counts, states, step, header["notes"], arrays.get("known_rows"))
        return labelled, header["settings"]
    except (BadZipFile, DecompressionError, EOFError, KeyError, RuntimeError, ValueError) as error:
        raise StoreError(
            f"{path} is damaged, or is not a saved fit ({error}). Restore it, or estimate again."
        ) from error
