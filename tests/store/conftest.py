from tests.panel.conftest import codes, panel, small_blocks, store

__all__ = ["codes", "panel", "small_blocks", "store"]
