"""Soft thresholds. A diagnosis built from them cannot be swung by one value."""

from typing import Any

import numpy as np


def ramp(x: Any, start: float, full: float) -> Any:
    """0 up to `start`, 1 from `full` on, and linear between. `full` may lie below `start`."""
    return np.minimum(np.maximum((x - start) / (full - start), 0.0), 1.0)  # np.clip is slow to call
