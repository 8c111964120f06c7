"""What the experiments in the folder above share. Nothing here is run by itself."""
