"""The shapes' parameters as a model of their own, so that they get all of the inference.

As in any estimate that is no function of a chain, the numbers stand where a chain has its
initial law. They are the table [state, to, name], flat.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from smrel_xr.arrays import Array, Floats
from smrel_xr.chain.differentiable import Differentiable
from smrel_xr.chain.law import INITIAL, Chain, RowChanges
from smrel_xr.hazards.base import FittedChain
from smrel_xr.hazards.shapes.assumed import Assumed, AssumedChain
from smrel_xr.hazards.shapes.base import Shape
from smrel_xr.hazards.shapes.lifetime_laws import StraightLine
from smrel_xr.hazards.shapes.log_linear import AgeBins
from smrel_xr.hazards.shapes.parameter_limits import likelihood_limits, rate_limits
from smrel_xr.hazards.shapes.state_law import Choice, StateLaw, has_rates, shape_for
from smrel_xr.inference.covariance import PRODUCT_SIZED, CovarianceRoot, along


@dataclass(frozen=True, eq=False)
class FittedTable(FittedChain):
    assumed: AssumedChain
    roots: Mapping[int, Floats]  # By state: the table's changes along the rows of its law's root.

    def error_root(self, differentiable: Differentiable) -> CovarianceRoot:
        errors = [_as_changes(root) for root in self.roots.values()]
        return CovarianceRoot(
            differentiable.value.size, lambda size: along(differentiable, self.chain, errors, size)
        )

    def influence_table(self, differentiable: Differentiable, histogram: Array) -> Floats:
        states, ages, lasts = np.nonzero(histogram)
        table = np.zeros((len(states), differentiable.value.size))
        for state, root in self.roots.items():
            own, law = states == state, self.assumed.laws[state]
            blocks = along(differentiable, self.chain, [_as_changes(root)], PRODUCT_SIZED)
            moves = self.assumed.scores(state, ages[own], lasts[own]) @ law.root.T
            table[own] = moves @ np.vstack(list(blocks))
        return table


def _as_changes(root: Floats) -> RowChanges:
    return RowChanges(INITIAL, np.zeros(len(root), np.int64), root)


def _never(choice: Choice | None, law: StateLaw) -> Shape | None:
    """The shape of a transition that was never seen, if it has parameters even so."""
    if choice is None or not has_rates(choice):
        return None
    return shape_for(choice, law.steps, np.zeros(len(law.steps.ages)))


@dataclass(frozen=True)
class ParameterTable:
    """An entry is NaN if its transition has no such parameter, or no finite value of it."""

    model: Assumed
    names: tuple[str, ...]

    def fit(self, histogram: Array) -> FittedTable:
        assumed, s = self.model.fit(histogram), len(histogram)
        values, roots = np.full((s, s, len(self.names)), np.nan), {}
        for state, law in assumed.laws.items():
            root = np.zeros((len(law.root), *values.shape))
            self._fill_in(state, law, values[state], root[:, state])
            if len(root):
                roots[state] = root.reshape(len(root), -1)
        n = values.size
        chain = Chain(
            values.ravel(), np.zeros((n, 0, n)), np.zeros((n, 0), bool), np.zeros(n, bool)
        )
        return FittedTable(chain, chain.rows, assumed.n_initial, assumed, roots)

    def limits(self, assumed: AssumedChain, values: Floats, se: Floats, z: float) -> Floats:
        """[end, state, to, name]. A spline's are normal, at the critical value `z`."""
        limits = values + np.multiply.outer([-z, z], se)
        for state, law in assumed.laws.items():
            choice, own = self.model.choices[state], limits[:, state]
            shapes = dict(zip(law.targets.tolist(), law.shapes, strict=True))
            for to in range(len(values)):
                shape = shapes.get(to) or _never(choice, law)
                columns = [self.names.index(name) for name in shape.names] if shape else []
                if isinstance(shape, AgeBins):
                    rates, errors = values[state, to, columns], se[state, to, columns]
                    own[:, to, columns] = rate_limits(law, shape, rates, np.nan_to_num(errors), z)
                elif isinstance(shape, StraightLine):
                    own[:, to, columns] = likelihood_limits(law, list(shapes).index(to), shape, z)
        return np.asarray(limits)

    def _fill_in(self, state: int, law: StateLaw, values: Floats, root: Floats) -> None:
        if never := _never(self.model.choices[state], law):
            columns = [self.names.index(name) for name in never.names]
            values[:, columns], values[state] = never.parameters(np.zeros(0))[0], np.nan
        for to, shape, place in zip(law.targets, law.shapes, law.places, strict=True):
            own, slopes = shape.parameters(law.maximum.theta[place])
            is_infinite = (slopes != 0) @ law.is_unbounded[place] & (not shape.penalty)
            for k, name in enumerate(shape.names):
                if name in self.names:  # A resample may fall back on a rate, which has no column.
                    column = self.names.index(name)
                    values[to, column] = np.nan if is_infinite[k] else own[k]
                    root[:, to, column] = law.root[:, place] @ slopes[k] * ~is_infinite[k]
