"""Jitter that makes up for a model's lack of noise, which it learns from the copies of members."""

import numpy as np

from pardas.arrays import Array, Indices
from pardas.ensemble.ensemble import Ensemble
from pardas.ensemble.principal import principal_components, standardised
from pardas.ensemble.shape import skewness_and_kurtosis
from pardas.filters.particle.resampling import bandwidth

# Model noise and jitter together should part two copies by this many kernel bandwidths.
PARTING = 1.5
FADING = 0.8


def learn_noise(start: Ensemble, forecast: Ensemble) -> Ensemble:
    """The forecast, remembering how far the model parted members that started as copies."""
    # Resampling leaves copies side by side. Uneven factors, as a model may conserve the plain sum.
    own = (start.local * np.cos(np.arange(start.width))).sum(axis=1)
    sums = start.team.concatenate(own, start.partition)
    has_twin = np.append(sums[1:] == sums[:-1], False)
    if not has_twin.any():
        return forecast
    scaled = standardised(forecast)
    gaps = scaled.take(np.arange(start.size) + has_twin).local - scaled.local
    parted, spread = start.team.sum(
        np.array([np.vdot(gaps, gaps), np.vdot(scaled.local, scaled.local)])
    )
    share = parted / 2 / (spread / start.size) if spread else 0
    before = FADING * forecast.memory.get("parting", np.zeros(2))
    return forecast.remembering(parting=before + np.array([share, has_twin.sum()]))


def learnt_jitter(posterior: Ensemble, ancestors: Indices) -> Array | float:
    """The jitter for each resampled member. There is none until copies have been watched."""
    if "parting" not in posterior.memory:
        return 0.0
    shares, pairs = posterior.memory["parting"]
    lacking = PARTING**2 - shares / pairs / bandwidth(posterior) ** 2
    if posterior.team.any(lacking <= 0):
        return 0.0
    jitter = np.full(posterior.size, np.sqrt(lacking * _unimodality(posterior)))
    # Two copies stay exact, to go on showing what the model's own noise does.
    first = np.searchsorted(ancestors, np.bincount(ancestors).argmax())
    jitter[first : first + 2] = 0
    return jitter


def _unimodality(posterior: Ensemble) -> float:
    """1 for a Gaussian and 0 for two sharp modes, so that jitter does not fill the gap.

    It is half of kurtosis − skewness² − 1, along the leading component.
    """
    leading = principal_components(standardised(posterior))[1][:, :1]
    if leading.shape[1] == 0:
        return 0.0
    skewness, kurtosis = skewness_and_kurtosis(posterior, leading)
    return float(np.clip((kurtosis[0] - skewness[0] ** 2 - 1) / 2, 0, 1))
