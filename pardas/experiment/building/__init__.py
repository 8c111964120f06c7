"""From settings to the model, the first members, the observations and the filter."""
