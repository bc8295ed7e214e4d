"""The search in stock TensorFlow ops, a batch of queries at a time."""
