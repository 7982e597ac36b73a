from tests.report.conftest import awkward, ax, fit, panel

__all__ = ["awkward", "ax", "fit", "panel"]
