"""A small slice of benchmarks/shape_coverage.py."""

import numpy as np
import pytest

from benchmarks.shape_coverage import coverage


@pytest.mark.parametrize("name", ["Weibull, few failures", "Smooth bathtub, late entry"])
def test_limits_hold_the_truth(name):
    _, *shares = coverage(name, 30)
    assert np.nanmin(shares) > 0.83
    assert np.nanmean(shares) > 0.92
