"""Array type names shared by the whole package."""

from typing import Any

from numpy.typing import NDArray

# The dtype is left open, since both precisions pass through the same functions. The names say
# what an array holds.
Real = NDArray[Any]
Complex = NDArray[Any]
Integers = NDArray[Any]
Mask = NDArray[Any]
