"""Gets runs done: batches, workers, the Ray pool and the loop that drives them."""
