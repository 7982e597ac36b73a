"""The mathematics of a given semi-Markov chain: each indicator, with its derivatives."""
