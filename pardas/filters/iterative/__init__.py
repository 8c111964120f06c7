"""Methods that use the same data several times.

`adaptive` is the update of ES-MDA that chooses each entry's data by their correlations with it.
"""
