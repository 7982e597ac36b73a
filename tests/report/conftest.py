import numpy as np
import pytest
from matplotlib.figure import Figure

import smrel_xr as smrel
from tests.models import alternating

NAMES = ["_up $\\bad{$", "=<script>alert(1)</script>"]


@pytest.fixture
def ax():
    return Figure().add_subplot()


@pytest.fixture(scope="session")
def panel():
    panel = alternating().simulate(600, 20, rng=0).load()
    return panel.assign(vendor=("trajectory", np.array(["a", "b", "c"])[np.arange(600) % 3]))


@pytest.fixture(scope="session")
def fit(panel):
    return panel.smrel.estimate()


@pytest.fixture(scope="session")
def awkward(panel):
    """A panel whose every name could be taken for maths, markup or a formula."""
    awkward = smrel.as_panel(np.array(NAMES)[panel.state.values], down=NAMES[1])
    groups = np.array(["_$a$", '<img src="x.png">', "倉庫" + "w" * 120])
    return awkward.assign({"<i>$x$": ("trajectory", groups[np.arange(600) % 3])})
