"""Filters side by side on a model without noise."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

import pardas
from common.study import ALONE, Study, mean_and_error

# By name: the filter, its members, and its published RMSE if there is one.
Rows = Mapping[str, tuple[Any, int, float | None]]


@dataclass(frozen=True)
class Twin:
    model: Any
    interval: float
    start_std: float
    error_std: float
    cycles: int
    burn_in: int
    stride: int = 1

    def scores(self, rows: Rows, seed: int) -> list[float]:
        """Each filter's time-mean analysis RMSE, on one truth and one set of data."""
        rng, centre = np.random.default_rng(seed), self.model.initial_state()
        state, truth, series = rng.normal(centre, self.start_std)[None], [], []
        for time in self.interval * np.arange(1, self.cycles + 1):
            state = self.model.advance(state, 0, self.interval, None)
            truth.append(state[0])
            seen = np.arange(0, len(centre), self.stride)
            values = rng.normal(state[0, seen], self.error_std)
            series.append((time, pardas.Observations(values, seen, self.error_std)))
        scores = []
        for filter, size, _ in rows.values():
            members = rng.normal(centre, self.start_std, (size, len(centre)))
            start = pardas.Ensemble.from_local(members, space=self.model.space, comm=ALONE)
            means = [
                c.mean for c in pardas.assimilate(self.model, start, series, filter, seed=seed)
            ]
            errors = np.sqrt(np.mean(np.subtract(means, truth) ** 2, axis=1))
            scores.append(errors[self.burn_in :].mean())
        return scores

    def compare(self, study: Study, name: str, rows: Rows) -> None:
        scores = np.array(study.over_seeds(lambda seed: self.scores(rows, seed))).T
        study.table(
            f"Analysis RMSE over {self.cycles} cycles, {study.seeds} seeds",
            ["filter", "N", "mean", "median", "worst", "published"],
            (
                [
                    label,
                    n,
                    mean_and_error(own),
                    f"{np.median(own):.3f}",
                    f"{own.max():.3f}",
                    known or "",
                ]
                for (label, (_, n, known)), own in zip(rows.items(), scores, strict=True)
            ),
        )

        def plot(figure):
            axes = figure.subplots()
            labels = [f"{label}, N = {size}" for label, (_, size, _) in rows.items()]
            published = [known or 0 for *_, known in rows.values()]
            axes.barh(labels, published, color="0.85", label="published")
            axes.plot(scores.T.ravel(), labels * study.seeds, "o", alpha=0.5, label="one seed")
            axes.set_xlabel("time-mean analysis RMSE")
            axes.invert_yaxis()
            figure.legend(loc="outside upper right", ncols=2)

        study.draw(name, plot, (7, 1.2 + 0.4 * len(rows)))
