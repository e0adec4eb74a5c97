"""One picture: decoding its file, and bringing it to what a model sees."""
