"""Members as warps and aligned fields, and the way back.

The warp T takes each point of the template v to its counterpart in a member u, so the aligned
field is u ∘ (I + T) = v + r. This is the inverse of the paper's warp: a feature's position is
linear in it. A member becomes [T, v + r of each variable on the grid, the other variables].
"""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from pardas.arrays import Array, require_choice
from pardas.ensemble.ensemble import Ensemble
from pardas.errors import InputError, warn
from pardas.morphing import Warp, register
from pardas.morphing.periodic import PeriodicWarp, register_periodic
from pardas.state.description import State, Variable
from pardas.state.places import Grid

# A field whose contrast is below this share of the template's has no feature to register.
FAINT = 0.1


class Layout:
    """The grid of the variable that drives the registration, and the variables that share it."""

    def __init__(self, prior: Ensemble, field: str | None) -> None:
        self.state = prior.state
        named = self.state.by_name
        if field is None and len(named) > 1:
            raise InputError(f"field must say which variable shows the feature: {', '.join(named)}")
        if field is not None:
            require_choice("field", field, named)
        self.field = named[field] if field else self.state.variables[0]
        grid = self.field.place
        if not isinstance(grid, Grid) or len(grid.shape) != 2 or min(grid.shape) < 3:
            found = f"a grid of shape {grid.shape}" if isinstance(grid, Grid) else "points"
            raise InputError(
                f"morphing needs a 2-D grid of at least 3 × 3, but {self.field.name} is on "
                f"{found}; give the ensemble a space such as pardas.Grid((rows, columns))"
            )
        self.grid = grid
        self.warped = [part for part in self.state if part.place == grid]

    def image(self, state: Array) -> Array:
        return state[self.field.entries].reshape(self.grid.shape)

    def warp(self, displacement: Array) -> Warp:
        shaped, periodic = displacement.reshape(2, *self.grid.shape), self.grid.periodic
        return PeriodicWarp(shaped, periodic) if any(periodic) else Warp(shaped)

    def register(self, template: Array, image: Array, start: Warp | None = None) -> Warp:
        """The warp that takes the template's points to the image's."""
        if any(self.grid.periodic):
            return register_periodic(template, image, self.grid.periodic)
        return register(template, image, start=start)

    def then(self, first: Warp, second: Warp) -> Warp:
        """(I + second) ∘ (I + first)."""
        return self.warp(first.displacement + first.apply(second.displacement))

    def moved(self, state: Array, warp: Warp) -> Array:
        """state ∘ (I + T), for all variables on the grid."""
        result = state.copy()
        for part in self.warped:
            result[part.entries] = warp.apply(state[part.entries].reshape(self.grid.shape)).ravel()
        return result


def contrast(image: Array) -> float:
    """The range of values, once noise from cell to cell is smoothed away."""
    from scipy.ndimage import gaussian_filter

    return float(np.ptp(gaussian_filter(image, 1.5)))


class Frame:
    def __init__(self, prior: Ensemble, layout: Layout) -> None:
        self.layout, self.warp_entries = layout, 2 * layout.grid.size
        self._number, self._has_feature = _choose_template(prior, layout)
        self.state = prior.member(self._number)
        self.template = layout.image(self.state)
        # Warps are held in the field's unit, so that a corrector's Euclidean norm sees both parts.
        self.unit = float(np.sqrt(np.mean(np.square(np.gradient(self.template))))) or 1.0

    @cached_property
    def length(self) -> float:
        """The number of cells over which the template's slopes change: a bump's width."""
        slopes = np.array(np.gradient(self.template))
        bends = np.sum(np.square(np.gradient(slopes, axis=(1, 2))))
        return float(np.sqrt(2 * np.sum(slopes**2) / bends)) if bends else 0.0

    def represent(self, prior: Ensemble) -> Ensemble:
        """The members in this frame. They carry their forecasts, for `restore`."""
        block = np.empty((len(prior.local), self.warp_entries + prior.width))
        earlier = prior.carried
        if earlier is not None and earlier.shape[1] != self.warp_entries:
            earlier = None  # from a field on another grid
        if earlier is not None:
            to_earlier = self._warp(prior.with_local(earlier).member(self._number)).inverse()
        with prior.team.together():
            for row, state in enumerate(prior.local):
                warp = Warp.identity(self.layout.grid.shape)
                if self._has_feature[prior.rows][row]:
                    start = None
                    if earlier is not None:
                        start = self.layout.then(to_earlier, self._warp(earlier[row]))
                    warp = self.layout.register(self.template, self.layout.image(state), start)
                block[row, : self.warp_entries] = self.unit * warp.displacement.ravel()
                block[row, self.warp_entries :] = self.layout.moved(state, warp)
        warps = [Variable(f"warp along axis {axis}", self.layout.grid) for axis in range(2)]
        state = State.named([*warps, *self.layout.state])
        carried = np.hstack([block[:, : self.warp_entries] / self.unit, prior.local])
        return prior.changed(local=block, described=state, carried=carried)

    def states(self, block: Array) -> Array:
        """(v + r) ∘ (I + T)⁻¹ for each row."""
        split = self.warp_entries
        states = [self.layout.moved(z[split:], self._repaired(z).inverse()) for z in block]
        return np.reshape(states, (len(block), len(self.state)))

    def restore(self, analysis: Ensemble) -> Ensemble:
        """Each forecast moved to its new place, plus the change in its aligned fields.

        Unlike `states`, this interpolates a member once and not twice, keeps what lies outside
        the frame, and leaves a member as it was if the analysis did.
        """
        assert analysis.carried is not None
        split, moved = self.warp_entries, self.layout.moved
        block = np.empty((len(analysis.local), len(self.state)))
        warps = np.empty((len(block), split))
        with analysis.team.together():
            for row, (z, kept) in enumerate(zip(analysis.local, analysis.carried, strict=True)):
                before, forecast, after = self._warp(kept), kept[split:], self._repaired(z)
                back = after.inverse()
                change = z[split:] - moved(forecast, before)
                block[row] = moved(forecast, self.layout.then(back, before)) + moved(change, back)
                warps[row] = after.displacement.ravel()
        return analysis.changed(local=block, described=self.layout.state, carried=warps)

    def _warp(self, values: Array) -> Warp:
        return self.layout.warp(values[: self.warp_entries])

    def _repaired(self, member: Array) -> Warp:
        return self._warp(member[: self.warp_entries] / self.unit).repaired()


def _choose_template(prior: Ensemble, layout: Layout) -> tuple[int, NDArray[np.bool_]]:
    """The member whose feature is most typical in place and size, and who has a feature at all."""
    rows = [_summary(layout.image(state), layout.grid) for state in prior.local]
    summaries = prior.team.concatenate(np.reshape(rows, (-1, 6)), prior.partition)
    has_feature = summaries[:, 0] > FAINT * np.quantile(summaries[:, 0], 0.9)
    if not has_feature.all():
        warn(
            f"some members have no feature in {layout.field.name}, so they are corrected in "
            "amplitude and not moved"
        )
    candidates = np.flatnonzero(has_feature)
    if len(candidates) == 0:
        return 0, has_feature
    places = summaries[candidates, 1:]
    distances = np.linalg.norm(places - np.median(places, axis=0), axis=1)
    # The margin keeps rounding from breaking a tie.
    return int(candidates[np.argmax(distances <= distances.min() + 1e-6)]), has_feature


def _summary(image: Array, grid: Grid) -> list[float]:
    """The contrast, and the centre and radius in cells of what stands out from the background."""
    mass = (image - np.median(image)) ** 2
    if not mass.any():
        return [0] * 6
    centre: list[float] = []
    variance = 0.0
    for axis, length in enumerate(grid.shape):
        profile, cells = mass.sum(axis=1 - axis) / mass.sum(), np.arange(length)
        places: NDArray[np.inexact] = cells * 1.0
        if grid.periodic[axis]:  # cells lie on a circle
            places = length / (2 * np.pi) * np.exp(2j * np.pi * cells / length)
        middle = complex(profile @ places)
        centre += [middle.real, middle.imag]
        variance += profile @ abs(places - middle) ** 2
    return [contrast(image), *centre, np.sqrt(variance)]
