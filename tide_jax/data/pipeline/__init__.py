"""From a source to a stream of batches."""
