"""The one description of a state: its variables, and where their entries are."""
