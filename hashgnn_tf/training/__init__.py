"""From a model and its batches to weights."""
