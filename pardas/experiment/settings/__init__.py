"""What a user wrote: the schema, overrides, presets, and where each key came from."""
