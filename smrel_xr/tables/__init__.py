"""Files and data frames to panels. Every layout reduces to spells, which `grid` lays out."""

from smrel_xr.tables.readers import (
    from_event_times,
    from_events,
    from_intervals,
    from_long,
    from_wide,
)

__all__ = ["from_event_times", "from_events", "from_intervals", "from_long", "from_wide"]
