"""Filters that analyse each point with the observations near it: `letkf` and `lknetf`.

`patches` deals the points out to the ranks, and `sweep` goes through them. `points` is the Kalman
update, with its compiled `series`, and `nonlinear` the particle transform.
"""
