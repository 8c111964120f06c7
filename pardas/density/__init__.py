"""Densities of ensembles: the ratio of two by neighbours, and a mixture by cross-validation."""
