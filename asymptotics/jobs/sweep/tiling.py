"""A grid cut into blocks, each of which is one run of points in the order of storage."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

Block = tuple[slice, ...]


class Tiling(NamedTuple):
    shape: tuple[int, ...]
    tile: tuple[int, ...]

    @property
    def counts(self) -> tuple[int, ...]:
        """How many blocks lie along each axis."""
        return tuple(-(-length // side) for length, side in zip(self.shape, self.tile, strict=True))

    def block(self, number: int | np.integer) -> Block:
        corner = np.multiply(np.unravel_index(number, self.counts), self.tile).tolist()
        return tuple(
            slice(start, min(start + side, length))
            for start, side, length in zip(corner, self.tile, self.shape, strict=True)
        )

    def blocks(self) -> Iterator[Block]:
        return map(self.block, range(math.prod(self.counts)))


def tiling_of(shape: tuple[int, ...], most: int) -> Tiling:
    """Blocks of at most `most` points: the last axes whole, and the one before them in even parts."""
    tile: list[int] = []
    for length in reversed(shape):
        parts = -(-length // most)
        tile.insert(0, -(-length // parts))
        most = most // length if parts == 1 else 1
    return Tiling(shape, tuple(tile))


def size_of(block: Block) -> int:
    return math.prod(part.stop - part.start for part in block)
