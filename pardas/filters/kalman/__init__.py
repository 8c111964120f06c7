"""Kalman filters that solve one system for the whole state: `enkf`, `etkf` and `denkf`.

`base` and `inflation` hold what they share. `localized_gain` and `tapered` serve the EnKF's radius.
"""

from pardas.filters.kalman.base import KalmanFilter

__all__ = ["KalmanFilter"]
