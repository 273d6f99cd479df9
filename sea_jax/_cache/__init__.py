"""Keeping compiled programs: on disk for later processes, and in memory within the system's limits.

- `programs`: the entry point. It compiles a lowered program, or loads it from the disk.
- `folder`: where the programs are kept, and whether that place is safe.
- `entries`: reading, writing and removing the files there.
- `loaded`: the programs that this process holds, and dropping them before memory maps run out.
"""
