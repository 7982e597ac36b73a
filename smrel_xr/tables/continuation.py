"""A panel that a table continues, as `after=` gives it."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from smrel_xr.arrays import Ints
from smrel_xr.errors import InputError
from smrel_xr.messages import Advice, Message, Option, Part
from smrel_xr.panel.base import Panel
from smrel_xr.panel.exact_totals import CHECK, UNTIL
from smrel_xr.panel.from_dataset import read_panel
from smrel_xr.panel.histories import Block
from smrel_xr.panel.schema import UNOBSERVED, States, Step
from smrel_xr.runs.ages import latest
from smrel_xr.tables.options import Settings
from smrel_xr.tables.parse.spellings import Vocabulary
from smrel_xr.tables.parse.unit_names import places_among, unit_names
from smrel_xr.tables.roster import UNNAMED
from smrel_xr.tables.time_grid import TableClock
from smrel_xr.time_units import MONTHS_IN, SECONDS_IN, unit_noun


@dataclass(frozen=True)
class Previous:
    panel: Panel
    names: pa.Array

    @classmethod
    def read(cls, settings: Settings) -> Self:
        panel = read_panel(settings.after)
        reason: Part | None = None
        if panel.ids is None:
            reason = "its units have no names"
        elif panel.clock.origin is None:
            reason = Message(
                "its units have clocks of their own, as it was made without ", Option("origin")
            )
        elif settings.rule == "worst":
            reason = Message(
                "with ",
                Option("rule", "worst"),
                " its last step need not show the state at that time",
            )
        elif str(np.asarray(panel.ids[-1])).startswith(f"{UNNAMED} "):
            reason = Message("a count in ", Option("units"), " left some of its units unnamed")
        if reason:
            raise InputError(
                "The panel cannot be continued: ",
                reason,
                ".",
                Advice(" Convert all the data again."),
            )
        return cls(panel, unit_names(pd.DataFrame({"unit": np.asarray(panel.ids)})))

    def continued(self, settings: Settings) -> Settings:
        """Settings whose grid begins at the panel's last step."""
        clock, states = self.panel.clock, self.panel.states
        last = clock.time_at(self.panel.n_times - 1)
        is_dates = isinstance(clock.origin, str)
        if not is_dates and settings.time_unit and clock.step.unit:
            # The panel's origin counts in the unit of its step, and the table may use another.
            table_clock = TableClock(clock.step, False, None, unit_noun(settings.time_unit))
            last *= table_clock.length(Step(1, clock.step.unit), "step")
        has_unit = is_dates or clock.step.unit in (*SECONDS_IN, *MONTHS_IN)
        step = f"{clock.step.size!r} {clock.step.unit}" if has_unit else clock.step.size
        return replace(
            settings,
            after=None,
            origin=last,
            since=self._overhang,
            step=step if settings.step is None or settings.has_auto_step else settings.step,
            time_unit=settings.time_unit or (None if has_unit else clock.step.unit),
            timezone=settings.timezone or clock.timezone,
            labels=settings.labels or (*states.labels, ...),
            down=settings.down or states.down,
            absorbing=settings.absorbing or states.absorbing,
        )

    @property
    def _overhang(self) -> float:
        """How far past its last step the panel's exact totals reach."""
        last = self.panel.n_times - 1
        window = self.panel.others[CHECK].attrs if self.panel.exact_totals else {}
        return float(window.get(UNTIL, last) - last) % 1

    def last_codes(self, fleet: pa.Array, vocabulary: Vocabulary) -> NDArray[np.int8]:
        """Each unit's state at the panel's last step, in the new codes."""
        panel = self.panel
        with panel.explaining():
            stored = np.asarray(
                panel.map(_last_state, panel.n_times - 1, panel.states, shape=(), dtype=np.int8)
            )
        recoded = np.array([*map(vocabulary.code, panel.states.labels), UNOBSERVED])
        codes = np.full(len(fleet), UNOBSERVED, dtype=np.int8)
        codes[places_among(self.names, fleet)] = recoded[stored]
        return codes


def _last_state(block: Block, rows: slice, horizon: int, states: States) -> Ints:
    return latest(block.runs(horizon, states))[0][rows]
