"""The distributed, weighted ensemble."""
