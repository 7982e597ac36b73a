"""The `Fit` of one kind of unit in a regression."""

from os import PathLike
from typing import Any, NoReturn

from smrel_xr import arguments
from smrel_xr.api.fit import Fit
from smrel_xr.errors import InputError
from smrel_xr.estimates.estimate import Estimate
from smrel_xr.panel.schema import Label
from smrel_xr.regression import profiles
from smrel_xr.regression.solution import Solution
from smrel_xr.report.profile_summary import ProfileFindings, describe_profile


class ProfileFit(Fit):
    """What `Regression.at` returns. Its `counts` are the whole fleet's, and its hazards its own."""

    _context: profiles.ProfileContext

    def __init__(self, solution: Solution, values: dict[str, Any]) -> None:
        x, spelled = profiles.columns_of(solution, values)
        self._solution, self._context = solution, profiles.ProfileContext.at(solution, x)
        self._values: dict[str, Label] = spelled

    @property
    def observed(self) -> NoReturn:
        raise InputError(profiles.NO_RECORDS)

    def assume(self, shape: Any) -> NoReturn:
        raise InputError("This fit has its regression's shape. Regress again for another baseline.")

    def check(self) -> NoReturn:
        raise InputError("This fit is part of a regression, whose `tests` check the model.")

    @property
    def parameters(self) -> Estimate:
        return profiles.parameters(self._context)

    @property
    def log_likelihood(self) -> float:
        return self._solution.log_likelihood

    @property
    def aic(self) -> float:
        return self._solution.aic

    def save(
        self,
        path: str | PathLike[str],
        *,
        overwrite: bool = False,
        storage_options: dict[str, Any] | None = None,
    ) -> None:
        self._solution.save({"at": self._values}, path, overwrite, storage_options)

    def report(
        self,
        path: str | PathLike[str],
        *,
        title: str | None = None,
        confidence_level: float = 0.95,
        command: str | None = None,
        **others: Any,
    ) -> None:
        from smrel_xr.report.page.regression_page import write_profile_report

        if others:
            raise InputError(f"The report of a regression's unit takes no {next(iter(others))!r}.")
        write_profile_report(
            self._findings(arguments.level(confidence_level)), path, title, command
        )

    def _findings(self, confidence_level: float = 0.95) -> ProfileFindings:
        return ProfileFindings(self, self._solution, self._values, confidence_level)

    def __repr__(self) -> str:
        return describe_profile(self._findings())

    def _repr_html_(self) -> None:  # type: ignore[override]
        """A notebook shows the text."""
