# Builds one kernel library from one source file. parssp runs this on first use of an equation,
# with generated source; the flags that choose a target live in CMakePresets.json.
cmake_minimum_required(VERSION 3.23)
project(parssp_kernels LANGUAGES CXX)

set(PARSSP_SOURCE "${CMAKE_CURRENT_SOURCE_DIR}/cpu/copy.cpp" CACHE FILEPATH "The source to build")

add_library(kernels MODULE "${PARSSP_SOURCE}")
target_include_directories(kernels PRIVATE .)
target_compile_features(kernels PRIVATE cxx_std_17)
# Results must not depend on what the compiler chooses to fuse, and NaN checks must survive.
target_compile_options(kernels PRIVATE -fno-fast-math -ffp-contract=off -fno-math-errno -fno-exceptions)
set_target_properties(kernels PROPERTIES PREFIX "" SUFFIX ".so" CXX_VISIBILITY_PRESET hidden)
