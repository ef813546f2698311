"""Where a run begins: from initial data or a checkpoint, and in which folder."""
