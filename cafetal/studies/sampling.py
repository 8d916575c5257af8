"""Numbers between 0 and 1 for any range of members, without making those before it.

What a member draws depends on the seed and its index, never on who draws it or with which others.
"""

import functools
import hashlib

import numpy as np

from cafetal.errors import RunError

_BITS = 52
#: So many draws stay in the processor's cache while they are worked out.
_AT_ONCE = 2**14


def uniforms(
    sampler: str, seed: int, name: str, dimension: int, indices: np.ndarray, members: int
) -> np.ndarray:
    """A parameter's draws for the members at `indices`, strictly between 0 and 1.

    Random and Latin draws follow the parameter's `name`, so adding another parameter leaves them
    alone. Sobol points follow its `dimension`.
    """
    if len(indices) > _AT_ONCE:
        parts = np.split(indices, range(_AT_ONCE, len(indices), _AT_ONCE))
        return np.concatenate([uniforms(sampler, seed, name, dimension, part, members) for part in parts])
    indices = indices.astype(np.uint64)
    if sampler == "sobol":
        return _unit(_sobol(seed, dimension, indices))
    u = _unit(_mixed(_key(seed, name), indices) >> np.uint64(64 - _BITS))
    if sampler == "latin":
        return np.minimum((_shuffled(seed, name, indices, members) + u) / members, 1 - 2.0**-53)
    return u


def _unit(whole: np.ndarray) -> np.ndarray:
    return (whole.view(np.int64) + 0.5) * 2.0**-_BITS


def _key(*parts: object) -> np.uint64:
    return np.uint64(int.from_bytes(hashlib.sha256(repr(parts).encode()).digest()[:8], "little"))


def _mixed(key: np.uint64, counters: np.ndarray) -> np.ndarray:
    """The SplitMix64 generator (Steele, Lea & Flood 2014), which can jump straight to any output."""
    z = counters * np.uint64(0x9E3779B97F4A7C15)
    z += key
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        z ^= z >> np.uint64(shift)
        z *= np.uint64(factor)
    z ^= z >> np.uint64(31)
    return z


def _shuffled(seed: int, name: str, indices: np.ndarray, members: int) -> np.ndarray:
    """A permutation of range(members) that is never stored: a Feistel cipher, repeated until in range."""
    half = np.uint64(max(2, ((members - 1).bit_length() + 1) // 2))
    mask = (np.uint64(1) << half) - np.uint64(1)
    shuffled, pending = indices.copy(), np.arange(len(indices))
    while pending.size:
        left, right = shuffled[pending] >> half, shuffled[pending] & mask
        for turn in range(6):
            left, right = right, left ^ (_mixed(_key(seed, name, turn), right) & mask)
        shuffled[pending] = (left << half) | right
        pending = pending[shuffled[pending] >= members]
    return shuffled


@functools.lru_cache(maxsize=256)
def _sobol_tables(seed: int, dimension: int) -> tuple[np.ndarray, np.uint64]:
    """For each byte of an index's Gray code, what it adds to a scrambled point; and the digital shift."""
    directions = _direction_numbers(dimension)
    noise = _mixed(_key(seed, "sobol", dimension), np.arange(_BITS + 1, dtype=np.uint64)) >> np.uint64(
        64 - _BITS
    )
    scrambled = np.zeros(_BITS, np.uint64)
    for bit in range(_BITS):  # Matoušek's scramble: each digit also flips random less significant ones
        digit = np.uint64(1 << bit)
        scrambled ^= np.where(directions & digit, digit | (noise[bit] & (digit - np.uint64(1))), np.uint64(0))
    chosen = (np.arange(256)[:, None] >> np.arange(8) & 1).astype(np.uint64)
    return np.bitwise_xor.reduce(scrambled[:48].reshape(6, 1, 8) * chosen, axis=2), noise[_BITS]


def _direction_numbers(dimension: int) -> np.ndarray:
    """SciPy can reach a point only by walking to it, so take the numbers that its points are made of.

    They are private, so they are checked against its first points.
    """
    import scipy
    from scipy.stats import qmc

    sequence = qmc.Sobol(dimension + 1, scramble=False, bits=_BITS)
    table = np.asarray(getattr(sequence, "_sv", ()), np.uint64)
    points = sequence.random_base2(6)[:, dimension] * 2.0**_BITS
    # The point at index 2^(n + 1) - 1 is direction number n itself.
    alone = points[[1, 3, 7, 15, 31, 63]]
    if table.shape != (dimension + 1, _BITS) or not np.array_equal(table[dimension, :6], alone):
        raise RunError(
            f"SciPy {scipy.__version__} keeps its Sobol numbers in a way that this cafetal does not know. "
            "Upgrade cafetal, or install an earlier SciPy."
        )
    return table[dimension]


def _sobol(seed: int, dimension: int, indices: np.ndarray) -> np.ndarray:
    tables, shift = _sobol_tables(seed, dimension)
    gray = (indices ^ (indices >> np.uint64(1))).view(np.int64)
    point = np.full(len(indices), shift)
    for byte in range((int(gray.max(initial=0)).bit_length() + 7) // 8):
        point ^= tables[byte][(gray >> (8 * byte)) & 255]
    return point
