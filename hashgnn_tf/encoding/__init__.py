"""From weights to a code and an embedding for every user and item."""
