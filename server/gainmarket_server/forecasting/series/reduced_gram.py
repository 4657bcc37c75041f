"""Least squares in two stages: the buyer's columns first, so that the sellers' solve is small.

A Gram matrix here has the buyer's columns, then the sold ones, then the target.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, solve
from ..cholesky import solve_with_penalties


@dataclass(frozen=True)
class ReducedGram:
    """Gram matrices once the buyer's columns are fitted. They may be a stack.

    Attributes:
        loadings: (own columns, sold columns and target): those fits.
        products: What is left of the products among the sold columns and the target.
    """

    loadings: Floats
    products: Floats

    @classmethod
    def of(cls, grams: Floats, penalties: Floats) -> "ReducedGram":
        own = len(penalties)
        products = grams[..., :own, :own]
        if grams.shape[-1] == own + 1:
            # For the target alone, a solve takes a fraction of the time of an inverse.
            loadings = solve_with_penalties(products, np.diag(penalties), grams[..., :own, own])
            loadings = loadings[..., None]
        else:
            loadings = solve(products + np.diag(penalties), np.eye(own)) @ grams[..., :own, own:]
        return cls(loadings, grams[..., own:, own:] - grams[..., own:, :own] @ loadings)

    def coefficients(self, penalties: Floats | None) -> Floats:
        """Of all columns, for a matrix of penalties on the sold ones, or without them."""
        products = self.products
        if penalties is None or not penalties.size:
            sold = np.zeros_like(products[..., :-1, -1:])
        else:
            sold = solve_with_penalties(products[..., :-1, :-1], penalties, products[..., :-1, -1])
            sold = sold[..., None]
        own = self.loadings[..., -1:] - self.loadings[..., :-1] @ sold
        return np.concatenate([own, sold], axis=-2)[..., 0]


def without_sold(grams: Floats, own: int) -> Floats:
    kept = np.append(np.arange(own), -1)
    return grams[..., kept, :][..., kept]
