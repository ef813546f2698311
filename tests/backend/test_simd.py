import subprocess

import pytest

from parssp.backend import toolchain

PROGRAM = """
#include "cpu/simd.hpp"
using namespace parssp;
int main() {
  const V sum = fma(splat(2), splat(3), splat(4));
  for (int lane = 0; lane < W; lane++)
    if (sum[lane] != 10) return 1;
  return W != 4;
}
"""


@pytest.mark.slow
@pytest.mark.skipif("avx" not in toolchain.cpu_features(), reason="needs AVX")
def test_four_lanes_are_fused_without_intels_instruction(tmp_path):
    """The macros are those of -march=bdver1, whose own instructions few CPUs can run."""
    flags = ["-mavx", "-mno-fma", "-D__FP_FAST_FMA", f"-I{toolchain.SOURCES}"]
    command = [toolchain.compiler(), "-std=c++17", *flags, "-xc++", "-", "-o", tmp_path / "fused"]
    subprocess.run(command, input=PROGRAM, text=True, check=True)
    assert subprocess.run([tmp_path / "fused"], check=False).returncode == 0
