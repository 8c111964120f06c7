"""The iterative ensemble Kalman smoother, as a filter (Sakov, Oliver & Bertino 2012).

A pass runs x̄ + A(w1ᵀ + T) through the window, and forms S and d for the newest data. Then

    S₀ = S T⁻¹,   C = (N − 1)I + S₀ᵀS₀,   w ← C⁻¹S₀ᵀ(d + S₀w),   T = √(N − 1) C^(−1/2).

That is the ETKF of the window's start, for predictions from which the last transform has been
undone. So the ETKF makes each step, and with a radius the LETKF.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pardas.arrays import Array, Indices, require_integer, require_number
from pardas.ensemble.ensemble import Ensemble
from pardas.ensemble.kept import Kept
from pardas.errors import InputError, RunError
from pardas.filters.base import Advance, Filter, Records
from pardas.filters.iterative.limits import Limits
from pardas.filters.iterative.transforms import GlobalTransform, LocalTransforms
from pardas.filters.iterative.window import Interval, Window
from pardas.filters.kalman.base import MOST_ROTATED_MEMBERS
from pardas.filters.kalman.etkf import ETKF
from pardas.filters.local.letkf import LETKF
from pardas.filters.local.selection import Selection
from pardas.observations.covariances import Diagonal
from pardas.observations.localization import Geometry
from pardas.observations.observations import Observations
from pardas.observations.operators import RecordedOperator
from pardas.observations.reach import Reach
from pardas.observations.tapers import check_localization

# The passes end when the square of the step in w is below this times N.
TOLERANCE = 1e-5


@dataclass(frozen=True, kw_only=True)
class IEnKS(Filter):
    """Iterative filter: corrects the state `lag` cycles back, and runs the model again.

    It makes up to `iterations` Gauss–Newton passes. With a `radius` it is local, like the LETKF.
    Outside a cycle there is no model to run, and `analyse` iterates on the operator alone.
    """

    lag: int = 1
    iterations: int = 10
    inflation: float = 1.0
    rotate: bool = False
    radius: float | None = None
    taper: str = "gaspari-cohn"
    vertical_radius: float | None = None

    def __post_init__(self) -> None:
        require_integer("lag", self.lag, least=1)
        require_integer("iterations", self.iterations, least=1)
        require_number("inflation", self.inflation, above=0)
        check_localization(self.radius, self.taper, self.vertical_radius)
        self.kalman(is_last=True)

    @property
    def records(self) -> Records:
        return {"passes": ()}

    def check(self, members: int) -> None:
        if not 2 <= members <= MOST_ROTATED_MEMBERS:
            raise InputError(
                f"IEnKS needs at least 2 members, and for its N × N matrices at most "
                f"{MOST_ROTATED_MEMBERS}, not {members}"
            )

    def copies(self, is_noisy: bool) -> int:
        """How many ensembles it holds at once, beside the two of any run."""
        return 4 + (5 * self.lag if is_noisy else 2 * (self.lag > 1))

    def kalman(self, is_last: bool) -> ETKF:
        """The filter that makes a step. Only the last inflates and rotates."""
        inflation, rotate = (self.inflation, self.rotate) if is_last else (1.0, False)
        if self.radius is None:
            return ETKF(inflation=inflation, rotate=rotate)
        return LETKF(
            inflation=inflation,
            rotate=rotate,
            radius=self.radius,
            taper=self.taper,
            vertical_radius=self.vertical_radius,
        )

    def forecast(
        self, start: Ensemble, advance: Advance, t0: float, t1: float, data: Observations, seed: int
    ) -> tuple[Ensemble, Filter]:
        """`start` is the last window's end, so its forecast is also the first pass."""
        limits: Limits = getattr(advance, "constraints", Limits())
        window, newest = Window.ending_in(start.changed(past=None), t0), Interval(t0, t1, seed)
        centre = limits.unwrapped(start).mean() if t1 > t0 else None
        forecast, sources = newest.run(advance, start)
        if t1 > t0:
            window = replace(window, intervals=(*window.intervals, newest))
        return forecast, _Passes(self, window, advance, limits, centre, sources, start.kept)

    def _update(self, prior: Ensemble, data: Observations, seed: int, overwrite: bool) -> Ensemble:
        passes = _Passes(self, Window(prior), lambda members, *_: members, Limits())
        return passes.iterate(passes.window, prior, data, seed)[0]


@dataclass(frozen=True)
class _Passes(Filter):
    """One cycle's analysis."""

    settings: IEnKS
    window: Window
    advance: Advance
    limits: Limits
    centre: Array | None = None  # the mean at the start of the newest interval, if there is one
    sources: Indices | None = None  # of the forecast's members, if any were replaced
    kept: Kept | None = None  # the model's, at the start of the newest interval

    def analyse(
        self, prior: Ensemble, data: Observations, *, seed: int = 0, overwrite: bool = False
    ) -> Ensemble:
        if len(data):
            return super().analyse(prior, data, seed=seed, overwrite=overwrite)
        end, kept = prior.changed(diagnostics={}), self.settings.lag - 1
        window = self._whole_window(prior) if kept else Window(prior)
        if len(window.intervals) > kept:
            end, window = self._run(window.with_past_of(prior), kept)
        self.limits.hold(end.local)
        return window.carried_by(end).noting(log_likelihood=0.0, passes=0)

    def _update(self, prior: Ensemble, data: Observations, seed: int, overwrite: bool) -> Ensemble:
        end, window = self.iterate(self._whole_window(prior), prior, data, seed)
        return window.carried_by(end)

    def iterate(
        self, window: Window, forecast: Ensemble, data: Observations, seed: int
    ) -> tuple[Ensemble, Window]:
        """The analysis at the window's end, and what is left of the window for the next cycle."""
        settings, limits = self.settings, self.limits
        if isinstance(data.operator, RecordedOperator):
            raise InputError("IEnKS must observe each pass anew, so it takes no window of data")
        transform_of = self._transforms(forecast, data)
        window = window.map(limits.unwrapped)
        predicted, w = data.predict(forecast), np.zeros(1)

        def stepped(is_last: bool) -> Window:
            kalman, rows = settings.kalman(is_last), np.arange(len(data))
            recorded = data.through(RecordedOperator(lambda: predicted.local, rows, data.operator))
            return (window.with_past_of(forecast) if is_last else window).map(
                lambda own: limits.analyse(kalman, own.writable(overwrite=False), recorded, seed)
            )

        first: dict[str, float | str] = {}  # the log-likelihood is the forecast's
        passes = 1
        while passes < settings.iterations:
            transform = transform_of(predicted, data)
            step, w = np.square(transform.w - w).sum(axis=1).max(initial=0), transform.w
            if not forecast.team.any(bool(step >= TOLERANCE * forecast.size)):
                break
            moved = stepped(is_last=False)
            first = first or dict(moved.start.diagnostics)
            end = self._run(moved, kept=0)[0]
            if end.diagnostics["replaced"]:  # a copy's predictions say nothing of the failed start
                break
            predicted, passes = transform.undo(self._predict(end, data)), passes + 1
            del moved, end
        moved = stepped(is_last=True)
        end, rest = self._run(moved, settings.lag - 1)
        return end.noting(**(first or moved.start.diagnostics), passes=passes), rest

    def _whole_window(self, forecast: Ensemble) -> Window:
        """With the newest interval's noise, and copies in place of the members that failed."""
        window = self.window
        if self.centre is None:
            return window if window.intervals else Window(forecast.changed(past=None))
        forecast = forecast.changed(kept=self.kept)
        with _in_a_rerun():
            newest = window.intervals[-1].measured(self.advance, self.centre, forecast)
        start = window.start
        if newest.noise and "repeatable" not in start.memory:
            newest.require_repeatable(self.advance, self.centre, forecast)
            start = start.remembering(repeatable=np.ones(1))
        return Window(start, (*window.intervals[:-1], newest)).take(self.sources)

    def _run(self, window: Window, kept: int) -> tuple[Ensemble, Window]:
        with _in_a_rerun():
            return window.run(self.advance, self.limits, kept)

    def _predict(self, end: Ensemble, data: Observations) -> Ensemble:
        """With angles on the same turn as the data."""
        self.limits.unwrap(end)
        predicted, turns = data.predict(end), self.limits.beside(end, data).values - data.values
        return predicted.with_local(predicted.local - turns)

    def _transforms(
        self, forecast: Ensemble, data: Observations
    ) -> Callable[[Ensemble, Observations], GlobalTransform | LocalTransforms]:
        settings = self.settings
        if settings.radius is None:
            return GlobalTransform
        with forecast.team.together():
            if not isinstance(data.errors, Diagonal):
                raise InputError(
                    "IEnKS with a radius needs independent observation errors, but the covariance "
                    "is not diagonal; give error_std, or leave the radius out"
                )
            reach = Reach(settings.radius, settings.vertical_radius)
            selection = Selection(Geometry(forecast, data), data, reach, settings.taper, None)
        return partial(LocalTransforms, selection=selection)


@contextmanager
def _in_a_rerun() -> Iterator[None]:
    try:
        yield
    except RunError as error:
        raise RunError(f"{error} (when IEnKS ran it again, from other states)") from error
