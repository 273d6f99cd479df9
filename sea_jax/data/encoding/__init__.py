"""Cells in, numbers out: one encoder, for training rows and new rows alike."""
