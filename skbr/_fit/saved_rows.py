"""Keep a fit's rows in place of its covariance, where they take less room."""

import zlib
from typing import Any

import numpy as np
from scipy import sparse

from skbr._core.arrays import Array
from skbr._core.design.observations import Observations


def pack(data: Observations) -> dict[str, Any]:
    """Return an exact copy of the rows, without their groups, in built-in values."""
    X, arrays = data.X, data._replace(groups=None)._asdict()
    if sparse.issparse(X):
        arrays |= {"X": X.data, "indices": X.indices, "indptr": X.indptr}
    packed = {name: _compress(array) for name, array in arrays.items() if array is not None}
    return {"shape": X.shape, "arrays": packed}


def unpack(packed: dict[str, Any]) -> Observations:
    arrays = {name: _expand(*parts) for name, parts in packed["arrays"].items()}
    X = arrays["X"]
    if "indices" in arrays:
        X = sparse.csr_array((X, arrays["indices"], arrays["indptr"]), packed["shape"])
    return Observations(X, arrays["codes"], arrays["weights"], arrays.get("offset"))


def _compress(array: Array) -> tuple[bytes, str, tuple[int, ...]]:
    # The leading bytes of numbers repeat, which shows only if they lie together.
    planes = np.ascontiguousarray(array).view(np.uint8).reshape(-1, array.itemsize).T.tobytes()
    compressor = zlib.compressobj(strategy=zlib.Z_HUFFMAN_ONLY)
    return compressor.compress(planes) + compressor.flush(), array.dtype.str, array.shape


def _expand(compressed: bytes, dtype: str, shape: tuple[int, ...]) -> Array:
    planes = np.frombuffer(zlib.decompress(compressed), np.uint8)
    return planes.reshape(np.dtype(dtype).itemsize, -1).T.copy().view(dtype).reshape(shape)
