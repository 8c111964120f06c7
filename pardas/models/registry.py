"""The models' names in experiment files."""

from pardas.models.base import Model
from pardas.models.double_well import DoubleWell
from pardas.models.lorenz import Lorenz63, Lorenz96, Lorenz96Layers
from pardas.models.random_walk import RandomWalk
from pardas.models.wildfire import Wildfire

MODELS: dict[str, type[Model]] = {
    "random-walk": RandomWalk,
    "double-well": DoubleWell,
    "lorenz63": Lorenz63,
    "lorenz96": Lorenz96,
    "lorenz96-layers": Lorenz96Layers,
    "wildfire": Wildfire,
}
