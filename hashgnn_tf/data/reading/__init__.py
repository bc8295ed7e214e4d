"""Logs as people save them, to `Interactions`. `read.read_interactions` is the way in."""
