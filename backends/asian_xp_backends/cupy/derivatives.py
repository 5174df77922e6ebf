"""`Derivatives` on a GPU: the recorder's, with quicker pullbacks."""

from ..array_types import Array, Arrays
from .marches import CudaMarches


class CudaDerivatives(CudaMarches):
    def scatter_add(self, values: Array, rows: Array, length: int) -> Array:
        xp, batch = self.xp, rows.shape[-1]
        sums = xp.zeros(length * batch, dtype=values.dtype)
        xp.add.at(sums, (rows * batch + xp.arange(batch)).ravel(), values.ravel())
        return sums.reshape(length, batch)

    def diffuse_pullback(
        self, weights: Array, nodes: Array, values: Array, stages: Arrays, substeps: int
    ) -> Arrays:
        found = self.alone(
            "diffuse_pullback", (weights, nodes, values, *stages), (-1,) * 6, substeps
        )
        return found or super().diffuse_pullback(weights, nodes, values, stages, substeps)
