"""Filters that analyse each point with the observations near it: `letkf`.

`patches` deals the points out to the ranks, `points` updates them, and `series` is compiled.
"""
