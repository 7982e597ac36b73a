"""How the catalogue describes an indicator."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import Enum, Flag, auto
from typing import TYPE_CHECKING, Any

from smrel_xr.fits.scope import Basis, Scope
from smrel_xr.messages import Message

if TYPE_CHECKING:
    from smrel_xr.estimates.estimate import Estimate
    from smrel_xr.fits.base import FitBase

NEGLIGIBLE = 1e-4  # A probability below this is not worth a remark.


class Use(Flag):
    SUMMARY = auto()  # also the JSON, the page and indicators.csv
    COMPARE = auto()
    HORIZON = auto()


class Kind(Enum):
    TIME = auto()
    SHARE = auto()
    RATE = auto()
    RATE_PER_STEP = auto()
    NUMBER = auto()


@dataclass(frozen=True)
class Indicator:
    """One number. Its `key` names it in JSON, in CSV and on the command, and never changes.

    The functions take the fit's `Scope`. With `cases`, there is a line for each case, such as a
    state or an age, keyed ``key[case]``; `estimate`, `title`, `meaning` and `lacks` then take that
    too. JSON has every indicator that `applies`, and the summary those that also `suit` the fleet.
    `lacks` gives the reason for having no value, where that is known without estimating it.
    """

    key: str
    estimate: Callable[..., "Estimate"]
    title: Callable[..., str] = lambda *_: ""
    meaning: Callable[..., str] = lambda *_: ""
    kind: Kind = Kind.TIME
    basis: Callable[[Scope], Basis] = lambda scope: scope.model_basis
    applies: Callable[[Scope], bool] = lambda scope: True
    suits: Callable[[Scope], bool] = lambda scope: True
    lacks: Callable[..., Message | None] = lambda *_: None
    cases: Callable[[Scope], Sequence[Any]] | None = None
    names_lone_case: bool = True
    uses: Use = Use.SUMMARY | Use.COMPARE

    def of(self, fit: "FitBase") -> "Estimate":
        return self.estimate(Scope(fit, may_pass=True))

    def each(self, scope: Scope) -> list[tuple[str, tuple[Any, ...]]]:
        """The key of each line, and the arguments that follow the scope."""
        if not self.applies(scope):
            return []
        if self.cases is None:
            return [(self.key, ())]
        cases = self.cases(scope)
        is_named = self.names_lone_case or len(cases) > 1
        return [(f"{self.key}[{case}]" if is_named else self.key, (case,)) for case in cases]
