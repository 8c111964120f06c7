"""Stations on a variable's cells.

A `stencil` is a product of factors: one for each of the `axes`, one for positions that belong to
no axis (`scattered`, in `quadrilaterals` or `triangles`), and one for heights in `columns`.
"""

from pardas.observations.interpolation.axes import Flags
from pardas.observations.interpolation.stencil import Stencil, interpolate, needed_coordinates

__all__ = ["Flags", "Stencil", "interpolate", "needed_coordinates"]
