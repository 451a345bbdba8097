"""Derivatives under linear equalities, where no parameter can move unless others make up for it.

The optimizer's model is by the free parameters alone. Which are free is its own choice, so here any other is possible.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from rsdist.method.arrays import Array, Indices, Mask
from rsdist.method.geometry.elimination import Elimination
from rsdist.method.models.local_model import LocalModel


@dataclass(frozen=True)
class Basis:
    """A model by some free parameters, and how all real parameters move with those."""

    model: LocalModel
    moves: Array  # (n, d): of each x by each free x
    units: Array  # (n,) the first radii, in x or in log(x)
    logarithmic: Mask  # (n,)

    @classmethod
    def of(cls, model: LocalModel, elimination: Elimination) -> Self:
        variables, moves = elimination.variables, np.eye(len(model.x))
        moves[elimination.dependents] = elimination.slopes
        units = variables.sizes / np.where(variables.logarithmic, variables.x0, 1)
        units[model.free] = model.first_radius
        return cls(model, moves[:, model.free], units, variables.logarithmic)

    @property
    def dependents(self) -> Indices:
        """The parameters that are not free, and move with one that is."""
        return np.flatnonzero(self.moves.any(axis=1) & ~self.model.free)

    def balancing(self, index: int) -> Indices:
        """The dependents that make up for a move of this free parameter."""
        rates = self.moves[self.dependents, self.model.free[:index].sum()]
        return np.asarray(self.dependents[rates != 0])

    def freeing(self, indices: Iterable[int]) -> Self:
        """A basis in which these parameters are free, as far as the equalities allow; the first have precedence."""
        model, chosen = self.model, list[int]()
        stretch = np.where(self.logarithmic, model.x, 1)  # dx / d log(x)
        sizes = np.where(self.units > 0, self.units * stretch, 1)
        scaled = self.moves * sizes[model.free] / sizes[:, None]
        for index in dict.fromkeys([*indices, *np.flatnonzero(model.free).tolist()]):
            if np.linalg.matrix_rank(scaled[[*chosen, index]], tol=1e-9) > len(chosen):
                chosen.append(index)
        free = np.isin(np.arange(len(model.x)), chosen)
        if len(chosen) < model.free.sum() or (free == model.free).all():
            return self
        inverse = np.linalg.inv(self.moves[free])
        moves, change = self.moves @ inverse, inverse * stretch[free] / stretch[model.free, None]
        moves[abs(moves) * sizes[free] < 1e-12 * sizes[:, None]] = 0
        gradient = model.gradient @ change
        # By log(x), the curvature includes the slope.
        hessian = change.T @ (model.hessian - np.diag(model.gradient * model.logarithmic)) @ change
        rebased = replace(
            model,
            free=free,
            logarithmic=self.logarithmic[free],
            first_radius=self.units[free],
            gradient=gradient,
            gradient_error=np.sqrt(model.gradient_error**2 @ change**2),
            hessian=hessian + np.diag(gradient * self.logarithmic[free]),
            residual_jacobian=None if model.residual_jacobian is None else model.residual_jacobian @ change,
            constraint_jacobian=model.constraint_jacobian @ change,
        )
        return replace(self, model=rebased, moves=moves)
