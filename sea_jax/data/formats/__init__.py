"""Bytes in, cells out: one module for each file format."""
