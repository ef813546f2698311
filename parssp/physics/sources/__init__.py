"""What a source's graph shows: where it has meaning, how fast it is, and its switches."""
