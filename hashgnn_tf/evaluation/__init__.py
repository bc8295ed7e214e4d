"""Ranking metrics over any Recommender. Never imports TensorFlow."""
