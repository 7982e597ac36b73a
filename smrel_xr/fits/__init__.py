"""A panel's counts, and the indicators and checks that follow from them."""
