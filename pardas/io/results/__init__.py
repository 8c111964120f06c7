"""The files that a run writes: results.h5 and checkpoint.h5."""
