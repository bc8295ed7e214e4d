"""The queries of a `Recommender`, in the caller's own ids."""
