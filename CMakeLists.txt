# For work on the kernels outside Python:
#   cmake --preset native -DPARSSP_SOURCE=/path/to/kernels.cpp && cmake --build build/native
# The build itself lives in the package, because installed copies of parssp run it too.
cmake_minimum_required(VERSION 3.23)
project(parssp LANGUAGES CXX)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)
add_subdirectory(parssp/kernels)
