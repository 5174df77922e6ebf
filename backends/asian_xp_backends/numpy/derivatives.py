"""`Derivatives` on NumPy: the recorder's, with quicker pullbacks."""

import numpy as np

from ..array_types import Array, Arrays
from .marches import NumpyMarches


class NumpyDerivatives(NumpyMarches):
    def scatter_add(self, values: Array, rows: Array, length: int) -> Array:
        batch = rows.shape[-1]
        sums = np.bincount(
            (rows * batch + np.arange(batch)).ravel(), values.ravel(), length * batch
        )
        return sums.reshape(length, batch).astype(values.dtype, copy=False)

    def diffuse_pullback(
        self, weights: Array, nodes: Array, values: Array, stages: Arrays, substeps: int
    ) -> Arrays:
        count, centres = len(stages[0]), stages[1].shape
        results = count * (2 + centres[1])
        out = self.march((nodes, values, *stages, weights), substeps, results)
        return out[:count], out[count:-count].reshape(centres), out[-count:]
