"""Exports for other programs: a SavedModel, and codes for FAISS."""
