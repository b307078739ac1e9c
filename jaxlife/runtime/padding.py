"""Bucket sizes: each new array shape compiles again, so rows are padded to a few sizes."""

import math

import numpy as np

from jaxlife.runtime.arrays import Array, Floats

_ALIGNMENT, _HUGE_PAGE = 64, 2**21


def bucket_size(rows: int) -> int:
    """The padded size for one data set: coarse while dispatch costs more than arithmetic."""
    for size in (128, 256, 512, 1024, 1536, 2560):
        if rows <= size:
            return size
    return tight_bucket_size(rows)


def tight_bucket_size(rows: int) -> int:
    """The padded size where arithmetic dominates: four sizes an octave."""
    step = max(8, 1 << max((rows - 1).bit_length() - 3, 0))
    return max(-(-rows // step), 1) * step


def coarse_bucket_size(rows: int) -> int:
    """The padded size for a short run of many data sets: two sizes an octave."""
    step = max(16, 1 << max((rows - 1).bit_length() - 2, 0))
    return max(-(-rows // step), 1) * step


def vector_size(rows: int) -> int:
    """The least size that fills whole vector registers, and whole stages of a long sum."""
    step = 8 if rows <= 256 else 64
    return -(-rows // step) * step


def chunk_length(rows: int, total: int, elements: int = 2**15) -> int:
    """How many data sets to treat at once: few enough to keep their rows in cache."""
    # Long data sets leave the cache anyway, and a few at once share the cost of each operation.
    fitting = max(elements // rows, min(32, 2**20 // rows), 1).bit_length() - 1
    size = 1 << min(fitting, max((total - 1).bit_length(), 6))
    # Rows that lie a large power of two apart would compete for the same lines of the cache.
    return size + 16 if size >= 256 else size


def pad(values: Array, size: int, fill: float) -> Floats:
    """Lengthen the last axis to ``size``."""
    padded = np.empty((*values.shape[:-1], size))
    padded[..., : values.shape[-1]] = values
    padded[..., values.shape[-1] :] = fill
    return padded


def aligned_empty(shape: tuple[int, ...]) -> Floats:
    """An array that JAX can use on a CPU without copying it."""
    size = math.prod(shape)
    # A long one fills whole huge pages, since each small page at its ends would cost a fault.
    boundary = _HUGE_PAGE if 8 * size > _HUGE_PAGE else _ALIGNMENT
    buffer = np.empty(size + boundary // 4)
    start = -buffer.ctypes.data % boundary // 8
    return buffer[start : start + size].reshape(shape)
