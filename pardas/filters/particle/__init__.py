"""Filters that weigh members by the likelihood: `sis`, and `sir`, which also resamples.

`weighted` and `resampling` serve the corrected filters too.
"""
