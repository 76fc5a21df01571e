"""Short hashes that identify a problem in journals and sweep folders. Stored files depend on their values."""

import hashlib
import re
from typing import Any

import numpy as np


def digest(text: str) -> str:
    return hashlib.sha256(text.encode("utf-8", "backslashreplace")).hexdigest()[:16]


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
