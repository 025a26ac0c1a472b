"""A banded matrix as a staircase of dense blocks, whose products run at the speed of BLAS."""

import numpy as np
from scipy import sparse

from epivsi._types import Array

_HEIGHT = 16  # rows of a block: about a delay's spread, so that half of its entries are used


class Banded:
    def __init__(self, matrix: sparse.sparray) -> None:
        rows, self._length, self._blocks = sparse.csr_array(matrix), matrix.shape[0], []
        for start in range(0, self._length, _HEIGHT):
            part = rows[start : start + _HEIGHT]
            columns = slice(part.indices.min(), part.indices.max() + 1) if part.nnz else slice(0)
            self._blocks.append(
                (slice(start, start + _HEIGHT), columns, part[:, columns].toarray())
            )

    def __matmul__(self, block: Array) -> Array:
        """Along the first axis."""
        flat = block.reshape(len(block), -1)
        product = np.empty((self._length, flat.shape[1]))
        for rows, columns, entries in self._blocks:
            np.matmul(entries, flat[columns], out=product[rows])
        return product.reshape(self._length, *block.shape[1:])
