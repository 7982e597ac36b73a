"""Opening what `save` wrote."""

from dataclasses import replace
from os import PathLike
from typing import Any

from smrel_xr.api.fit import Fit
from smrel_xr.api.regressing import Regression
from smrel_xr.errors import StoreError, silenced
from smrel_xr.fits import assuming, saving
from smrel_xr.fits.context import FitContext
from smrel_xr.regression.solution import Regressed, Solution


def load(path: str | PathLike[str], *, storage_options: dict[str, Any] | None = None) -> Any:
    """Open what `Fit.save` or `Regression.save` wrote.

    Parameters
    ----------
    path : path or URL
        The file.
    storage_options : dict, optional
        Passed to fsspec, for a URL.

    Returns
    -------
    Fit or Regression
        It needs no panel, and has no trajectories.

    Examples
    --------
    >>> import smrel_xr as smrel
    >>> import tempfile
    >>> panel = smrel.as_panel([["ok", "ok", "bad"], ["ok", "bad", "ok"]], down="bad")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     panel.smrel.estimate().save(f"{folder}/fleet.fit")
    ...     float(smrel.load(f"{folder}/fleet.fit").mttf())
    1.5
    """
    labelled, settings = saving.load(path, storage_options)
    context = FitContext.of(labelled, None, settings["max_unexposed"], settings["down"])
    context = assuming.with_shapes(context, dict(settings.get("shapes", ())))
    if "regression" not in settings:
        return Fit._of(context)
    context = replace(context, sample=Regressed(context.sample.n_units))
    try:
        solution = Solution.from_settings(context, settings["regression"])
    except (IndexError, KeyError, TypeError, ValueError) as error:
        raise StoreError(f"{path} holds a damaged regression ({error}). Fit it again.") from error
    regression = Regression(solution, None, settings.get("age_tests"))
    with silenced():
        return regression.at(**settings["at"]) if "at" in settings else regression
