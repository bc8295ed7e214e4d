"""Files to `Interactions`: readers, id maps, splits, named data sets. Never imports TensorFlow."""
