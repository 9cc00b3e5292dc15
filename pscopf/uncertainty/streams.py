"""Seeded random streams, kept apart so that validation never repeats the samples that built a result."""

from enum import IntEnum

import numpy as np

from pscopf.grid.network import Floats

_BLOCK = 64


class Stream(IntEnum):
    BUILD = 0
    VALIDATE = 1
    INSTANTS = 2
    TIES = 3
    SPLIT = 4


def generator(seed: int, stream: Stream) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(int(stream),)))


def square_root(correlation: Floats) -> Floats:
    """The symmetric root. Unlike Cholesky's factor it exists when farms are perfectly correlated."""
    values, vectors = np.linalg.eigh(correlation)
    return (vectors * np.sqrt(values.clip(min=0))) @ vectors.T


def correlated_normals(count: int, root: Floats, rng: np.random.Generator) -> Floats:
    # Products of one fixed shape round alike whatever the count, so draws are nested to the last bit.
    blocks = rng.standard_normal((-(-count // _BLOCK), _BLOCK, len(root)))
    return (blocks @ root).reshape(-1, len(root))[:count]
