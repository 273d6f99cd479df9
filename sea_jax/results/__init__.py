"""What a run returns: its arrays, statistics and table."""
