"""The bootstrap particle filter (Gordon and others 1993)."""

from dataclasses import dataclass

from pardas.filters.particle.resampling import ResamplingFilter
from pardas.filters.particle.sis import SIS


@dataclass(frozen=True, kw_only=True)
class SIR(ResamplingFilter, SIS):
    """Particle filter: importance sampling, with resampling once the weights degenerate."""
