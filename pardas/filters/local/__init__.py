"""Filters that analyse each column with the observations near it: `letkf` and `lknetf`.

`patches` deals the columns out to the ranks, `search` finds their `neighbours`, and `selection`
narrows those for a height or a variable. `sweep` goes through them, with `strides`, the `learning`
of inflation and the `unplaced` entries. `points` is the Kalman update, with its compiled `kernel`,
and `nonlinear` the particle transform.
"""
