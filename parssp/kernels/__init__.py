"""C++ kernels: generated from expression graphs, built by CMake, cached and loaded."""
