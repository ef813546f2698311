"""From a case to a plan for its run, before any grid is allocated."""
