"""How much an observation counts at a distance. Numba compiles the same functions for numbers."""

import numpy as np

from pardas.arrays import Array, require_choice, require_number
from pardas.errors import InputError


def gaspari_cohn(fraction: Array) -> Array:
    """Gaspari & Cohn's (1999) fifth-order function, of distance / radius."""
    z = 2 * np.minimum(fraction, 1)
    near = 1 + z * z * (-5 / 3 + z * (5 / 8 + z * (1 / 2 - z / 4)))
    far = (2 - z) ** 4 * (z * (2 * z + 4) - 1) / (24 * np.maximum(z, 1))  # factored: never negative
    return near * (z <= 1) + far * (z > 1)


def boxcar(fraction: Array) -> Array:
    # The margin keeps a point on the edge inside, however its distance was rounded.
    return (fraction <= 1 + 1e-12) * np.float64(1)


TAPERS = {"gaspari-cohn": gaspari_cohn, "boxcar": boxcar}


def check_localization(
    radius: float | None, taper: str, vertical_radius: float | None = None
) -> None:
    if radius is not None:
        require_number("radius", radius, above=0)
    if vertical_radius is not None:
        require_number("vertical_radius", vertical_radius, above=0)
        if radius is None:
            raise InputError("vertical_radius needs a horizontal radius too")
    require_choice("taper", taper, TAPERS)
