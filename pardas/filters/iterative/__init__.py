"""Methods that use the same data several times.

`ienks` is the iterative filter, with its `window` of intervals, the `transforms` that it undoes,
and the `limits` of a run.
`adaptive` is the update of ES-MDA that chooses each entry's data by their correlations with it.
"""
