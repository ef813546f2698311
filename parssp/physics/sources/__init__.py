"""What follows from the graph of a source: where it has meaning, how fast it is, and its switches."""
