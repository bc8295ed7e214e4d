"""Answers for other programs: a SavedModel, codes for FAISS, and an HTTP server."""
