"""Array types. Axes always come in the order type, period, action, state, next state, parameter."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating]
Ints = NDArray[np.integer]
Bools = NDArray[np.bool_]
Values = Mapping[str, float]
