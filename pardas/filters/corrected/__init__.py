"""Filters that move members with a predictor, then correct them with importance weights.

`enkf_sis` and `nudging` are those of Mandel & Beezley. `adaptive` is this project's own, with
`directions`, `kernel_update`, `innovation` and `rejuvenation`. `etkf_is` is that of Nakano & Ueno,
with `subspace`, `joint`, `serial` and `line`.
"""
