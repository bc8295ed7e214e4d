"""Packed codes, the Hamming scan and the Recommender. Never imports TensorFlow."""
