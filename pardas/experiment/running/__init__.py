"""Running what was built: results, scores, checkpoints and resuming."""
