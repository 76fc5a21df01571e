"""Short hashes that identify a problem in journals and sweep folders. Stored files depend on their values."""

import re
from typing import Any

import numpy as np

from jdfo.core.identity.bytecode import digest


def without_addresses(value: Any) -> str:
    """Its `repr` without memory addresses, which differ between processes."""
    return re.sub(r" at 0x\w+", "", repr(value))


def params_digest(params: Any) -> str:
    import jax  # reports use this module, and must not load JAX

    def content(leaf: Any) -> str:
        if np.asarray(leaf).dtype.kind in "biuf":
            return np.asarray(leaf, np.float64).tobytes().hex()
        return without_addresses(leaf)

    return digest(" ".join(map(content, jax.tree.leaves(params))))
