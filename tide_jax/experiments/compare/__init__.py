"""Two runs on one test set: the figures that set them apart, and a page that shows them."""
