"""The account of particles that stand in for tangent vectors beside each orbit."""

import numpy as np

from ..._checks import Array, Mask


class Companions:
    """What is taken from the companions each time that they are pulled back.

    Offsets have the shape (rows, vectors, orbits), in the system's units.

    Attributes:
        lengths: As in ``Stretch``, up to the last pull.
        heights: As in ``Stretch``, up to the last pull.
    """

    def __init__(self, offsets: Array, apart: Array) -> None:
        _, vectors, orbits = offsets.shape
        self._apart = apart
        self.lengths = -np.log(np.linalg.norm(offsets, axis=0) / apart)  # which is rounding
        self.heights = self.lengths.copy()
        # Column k is the direction of the k-th first vector, in terms of the present offsets.
        self._directions = np.repeat(np.eye(vectors)[..., None], orbits, axis=2)

    def pull_back(self, z: Array, offsets: Array, chosen: Mask) -> None:
        """Make the chosen orbits' offsets orthogonal and short again, by Gram and Schmidt.

        ``z`` has the shape (6, 1 + vectors, orbits), each orbit first. It and ``offsets`` change.
        """
        w, dz = offsets[..., chosen], z[:, 1:, chosen] - z[:, :1, chosen]
        apart, vectors = self._apart[chosen], offsets.shape[1]
        triangle = np.zeros((vectors, vectors, len(apart)))  # old offsets in terms of the new
        for k in range(vectors):
            for j in range(k):
                triangle[j, k] = along = (w[:, j] * w[:, k]).sum(axis=0) / apart**2
                w[:, k] -= along * w[:, j]
                dz[:, k] -= along * dz[:, j]
            triangle[k, k] = height = np.linalg.norm(w[:, k], axis=0) / apart
            w[:, k] /= height
            dz[:, k] /= height
            self.heights[k, chosen] += np.log(height)
        directions = (triangle[:, :, None] * self._directions[None, ..., chosen]).sum(axis=1)
        lengths = np.linalg.norm(directions, axis=0)
        self._directions[..., chosen] = directions / lengths
        self.lengths[:, chosen] += np.log(lengths)
        z[:, 1:, chosen], offsets[..., chosen] = z[:, :1, chosen] + dz, w
