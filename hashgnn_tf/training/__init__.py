"""Batches, schedules, callbacks, the table of methods, and `train`."""
