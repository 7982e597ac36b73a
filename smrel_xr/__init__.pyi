# The public API. Each name is imported on first use, from the module given here.
from .api.fit import Fit as Fit
from .api.fit import Model as Model
from .api.fitting import estimate as estimate
from .api.groups import Groups as Groups
from .api.horizon_selection import HorizonSelection as HorizonSelection
from .api.loading import load as load
from .api.regressing import Regression as Regression
from .errors import InputError as InputError
from .errors import SmrelWarning as SmrelWarning
from .errors import StoreError as StoreError
from .errors import UnexposedRowsWarning as UnexposedRowsWarning
from .estimates.estimate import Estimate as Estimate
from .fits.comparison import Comparison as Comparison
from .fits.labelled_counts import merge as merge
from .fits.observed import Observed as Observed
from .forecasts.fleet_totals import FleetOutlook as FleetOutlook
from .forecasts.fleet_totals import fleet_outlook as fleet_outlook
from .forecasts.writing import save_forecast as save_forecast
from .inference.wald import Region as Region
from .inference.wald import WaldTest as WaldTest
from .panel.from_array import as_panel as as_panel
from .store.opening import open_panel as open_panel
from .tables.readers.logs import from_events as from_events
from .tables.readers.logs import from_failures as from_failures
from .tables.readers.logs import from_intervals as from_intervals
from .tables.readers.logs import from_long as from_long
from .tables.readers.unit_rows import from_event_times as from_event_times
from .tables.readers.unit_rows import from_lifetimes as from_lifetimes
from .tables.readers.unit_rows import from_wide as from_wide

__version__: str
