"""Weighted least squares for an image on a fine grid, from samples that lie anywhere on it.

The image is bilinear between its pixels, so each is tied only to its eight neighbours. The normal
equations are gathered in one pass over the samples, and solving them costs the same for any number.
"""

import torch
from torch import Tensor
from torch.nn import functional

from bpinn.physics.conjugate_gradient import conjugate_gradient

TOLERANCE, MOST_STEPS = 0.03, 12
#: Along an axis, a sample ties the near pixel of its cell to itself, both pixels together, or the far one.
_NEAR, _BOTH, _FAR = range(3)


class ScatteredFit:
    def __init__(self, shape: tuple[int, int]) -> None:
        """A cell lies between four pixels. Those at the rim reach into a border of one more."""
        self.shape = shape
        self.sums = torch.zeros(13, (shape[0] + 1) * (shape[1] + 1))

    def add(self, places: Tensor, weights: Tensor, values: Tensor) -> None:
        """`places` are from `grids.places_of`."""
        weights, shares, cells = weights.flatten(), [], []
        for size, place in zip(self.shape, (places[..., 1], places[..., 0]), strict=True):
            position = (place.flatten() * (size / 2)).add_((size + 1) / 2).clamp_(0.5, size + 0.5)
            cells.append(position.long())
            shares.append(position.frac_())
        (down, across), index = shares, cells[1].add_(cells[0], alpha=self.shape[1] + 1)
        up, back, terms = 1 - down, 1 - across, torch.empty(len(self.sums), len(index))
        rows = torch.stack([up * up, up * down, down * down]).mul_(weights)
        columns = torch.stack([back * back, back * across, across * across])
        torch.mul(rows[:, None], columns, out=terms[:9].unflatten(0, (3, 3)))
        pulls = torch.stack([up, down]).mul_(weights * values.flatten())
        torch.mul(pulls[:, None], torch.stack([back, across]), out=terms[9:].unflatten(0, (2, 2)))
        self.sums.scatter_add_(1, index.expand_as(terms), terms)

    def solve(self, ridge: float, towards: Tensor) -> Tensor:
        """The image x, shaped as `towards`, with the least Σ weight (value − x)² + ridge ‖x − towards‖²."""
        sums = self.sums.unflatten(1, (self.shape[0] + 1, -1))
        ties, pulls = sums[:9].unflatten(0, (3, 3)), sums[9:].unflatten(0, (2, 2))
        own, crossing = _at_corners(ties[::2, ::2]).add_(ridge), ties[_BOTH, _BOTH]
        sideways = functional.pad(ties[_NEAR, _BOTH], (0, 0, 0, 1))
        sideways[1:] += ties[_FAR, _BOTH]
        upright = functional.pad(ties[_BOTH, _NEAR], (0, 1))
        upright[:, 1:] += ties[_BOTH, _FAR]
        whole, start, end = slice(None), slice(None, -1), slice(1, None)
        pairs = (
            (sideways, (whole, start), (whole, end)),
            (upright, (start, whole), (end, whole)),
            (crossing, (start, start), (end, end)),
            (crossing, (start, end), (end, start)),
        )

        def normal(image: Tensor) -> Tensor:
            result = own * image
            for tie, first, second in pairs:
                result[..., *first].addcmul_(tie, image[..., *second])
                result[..., *second].addcmul_(tie, image[..., *first])
            return result

        target = functional.pad(towards, (1, 1, 1, 1), "replicate").mul_(ridge).add_(_at_corners(pulls))
        solution = conjugate_gradient(normal, target, lambda residual: residual / own, TOLERANCE, MOST_STEPS)
        return solution[..., 1:-1, 1:-1]


def _at_corners(parts: Tensor) -> Tensor:
    """Each pixel's sum of what the four cells round it hold for it. `parts` is (2, 2, cells, cells)."""
    rows, columns = parts.shape[-2:]
    total = torch.zeros(rows + 1, columns + 1)
    for down in (0, 1):
        for across in (0, 1):
            total[down : down + rows, across : across + columns] += parts[down, across]
    return total
