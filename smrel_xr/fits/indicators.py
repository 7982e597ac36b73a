"""The indicators of a fit. Each is a method that names a formula of `chain` and labels it."""

from smrel_xr.fits.life import Lives
from smrel_xr.fits.repairs import Repairs
from smrel_xr.fits.sojourns import Sojourns
from smrel_xr.fits.times_to_failure import TimesToFailure


class Indicators(TimesToFailure, Repairs, Lives, Sojourns):
    """Every public member returns an `Estimate`, and can be named in a comparison."""
