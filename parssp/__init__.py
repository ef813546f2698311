"""Strong-stability-preserving two-derivative solvers for hyperbolic PDEs, across MPI ranks."""
