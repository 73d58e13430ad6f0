"""Aliases used in annotations."""

from typing import Any

from numpy.typing import NDArray

# The names tell the reader the dtype; NumPy's stubs lose it in most arithmetic.
Floats = NDArray[Any]
Ints = NDArray[Any]
Bools = NDArray[Any]
Counts = tuple[int, ...]  # a number of groups for each block
