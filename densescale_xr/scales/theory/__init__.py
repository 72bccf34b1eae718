"""Closed forms, filter design and the tables of corrections, in NumPy."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
