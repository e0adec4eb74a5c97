"""Two runs on one test set: the numbers that set them apart."""
