"""Names for the types of arrays."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
Matrix = Any  # A dense array of any numeric type, or a SciPy CSR matrix.
