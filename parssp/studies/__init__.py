"""Series of runs: grid refinement and parallel scaling."""
