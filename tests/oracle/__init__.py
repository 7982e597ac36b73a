"""A slow, literal second implementation of the method, which shares no code with the package.

``loops`` counts cell by cell, ``dense`` holds the paper's sM x sM matrices and Kronecker products,
``empirical`` has the product-limit estimators, and ``selection`` refits at every horizon.
The paper is Trevezas, Hamdaoui and Votsi, "Reliability inference for semi-Markov models based on
multiple trajectories".
"""
