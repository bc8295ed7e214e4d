"""The parts of `Ranker` and `HammingIndex`, and the tables that they read. All by row number."""
