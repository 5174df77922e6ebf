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
        xp, parts = self.xp, []
        # The kernel keeps every half step, so take the systems in as many parts as fit.
        spare = (3 + stages[0].shape[0] * substeps) * nodes.shape[0]
        size = max(1, self.scratch_elements // spare)
        for start in range(0, nodes.shape[1], size):
            arrays = tuple(array[..., start : start + size] for array in (nodes, values, *stages))
            dual, *gradients = (xp.zeros(array.shape, dtype=values.dtype) for array in arrays[1:])
            dual[...] = weights[:, start : start + size]
            self.march("pullback", arrays, [dual, *gradients], substeps, spare)
            parts.append(gradients)
        return tuple(xp.concat(pieces, axis=-1) for pieces in zip(*parts, strict=True))
