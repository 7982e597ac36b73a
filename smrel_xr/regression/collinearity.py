"""Finding the terms that the data cannot tell apart."""

import numpy as np

from smrel_xr.arrays import Floats
from smrel_xr.errors import InputError
from smrel_xr.regression.terms import Terms, constant

_ROUNDING, _INVOLVED, _LISTED = 1e-11, 1e-3, 8


def confusion(terms: Terms, moments: Floats) -> InputError | None:
    """`moments` are the weighted products of 1 and the columns, over the units at risk."""
    free = np.flatnonzero(terms.is_free)
    means, products = moments[0, free + 1] / moments[0, 0], moments[np.ix_(free + 1, free + 1)]
    covariance = products / moments[0, 0] - np.outer(means, means)
    variances = np.diag(covariance)
    if len(flat := free[variances <= _ROUNDING * means**2 + 1e-24]):
        return constant(terms.labels[flat[0]])
    values, vectors = np.linalg.eigh(covariance / np.sqrt(np.outer(variances, variances)))
    involved = free[np.linalg.norm(vectors[:, values < _ROUNDING], axis=1) > _INVOLVED]
    if not len(involved):
        return None
    names = [
        repr(name)
        for name in terms.names
        if np.isin(np.arange(len(terms))[terms.columns[name]], involved).any()
    ]
    listed = ", ".join(terms.labels[column] for column in involved[:_LISTED])
    return InputError(
        f"The covariates {' and '.join(names)} are collinear: one follows from the rest, as a "
        "vendor does from the model, so their effects cannot be told apart. Leave one out, or pool "
        f"rare levels. The terms at fault are {listed}{', and more' * (len(involved) > _LISTED)}."
    )
