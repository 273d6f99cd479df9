"""Sharing a run out: blocks of seeds, worker threads, devices and hosts."""
