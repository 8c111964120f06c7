"""Filters that move members with a predictor, then correct them with importance weights.

`enkf_sis` and `nudging` are those of Mandel & Beezley. `adaptive` chooses a method at each
analysis, with `screening` and `regularising`. `etkf_is` is that of Nakano & Ueno, with `subspace`,
`joint`, `serial` and `line`.
"""
