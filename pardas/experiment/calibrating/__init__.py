"""`pardas calibrate`: an experiment as one fit to all its data."""
