"""Files: users' `tables`, `observations` and `members`, and our own `results`."""
