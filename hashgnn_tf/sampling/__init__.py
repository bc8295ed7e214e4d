"""From interactions to batches: pairs, negatives, neighbours and walks."""
