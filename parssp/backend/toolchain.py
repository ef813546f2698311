"""Building a kernel library: the compiler, the CPU and the CMake preset that it is built for."""

import json
import os
import platform
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path

from parssp.errors import InputError, suggestion

SOURCES = Path(__file__).parents[1] / "kernels"
CPU_INFO = Path("/proc/cpuinfo")

# The flags of /proc/cpuinfo that a compiler can make use of. Most others tell of the kernel's
# version, the microcode or a hypervisor, and differ between nodes with the same CPU.
_INSTRUCTIONS = re.compile(
    r"s?sse\d.*|pni|avx.*|amx.*|apx.*|fma4?|xop|bmi\d|tbm|abm|adx|popcnt|movbe|f16c|gfni|cx16|"
    r"lahf_lm|3dnowprefetch|fp|fphp|asimd.*|sve.*|sme\w+|atomics|i?lrcpc\d?|i8mm|bf16|fcma|frint|"
    r"flagm2?|sha3|mops|cssc"
)


def tool(name: str) -> str | None:
    """A program from this Python's environment, where the wheels put theirs, or else PATH."""
    return shutil.which(name, path=Path(sys.executable).parent) or shutil.which(name)


def compiler() -> str:
    """The C++ compiler's command: $CXX, or the first usual one on PATH."""
    if chosen := os.environ.get("CXX", "").strip():
        if shutil.which(chosen) or shutil.which(chosen.split()[0]):
            return chosen
        raise InputError(f"no C++ compiler: CXX is {chosen!r}, which is not a program")
    for name in ("c++", "g++", "clang++"):
        if found := shutil.which(name):
            return found
    raise InputError(
        "no C++ compiler on PATH, and parssp needs one to build this case's kernels; "
        "install g++ or clang++, load a compiler module, or set CXX"
    )


@cache
def compiler_version(command: str) -> str:
    """The first line that the compiler prints about itself."""
    words = [command] if shutil.which(command) else shlex.split(command)
    try:
        answer = subprocess.run(
            [*words, "--version"], capture_output=True, check=True, timeout=60, errors="replace"
        )
    except (OSError, subprocess.SubprocessError) as error:
        raise InputError(f"the C++ compiler {command} does not run: {error}") from None
    return answer.stdout.strip().partition("\n")[0]


@cache
def cpu_features() -> tuple[str, ...]:
    """The architecture, then the instruction sets that `-march=native` may use here."""
    try:
        with open(CPU_INFO, encoding="ascii", errors="replace") as info:
            for line in info:
                if line.startswith(("flags", "Features")):
                    flags = line.partition(":")[2].split()
                    return platform.machine(), *sorted(filter(_INSTRUCTIONS.fullmatch, flags))
    except OSError:
        pass
    return platform.machine(), platform.processor(), platform.node()


def preset() -> str:
    """The CMake preset in use: $PARSSP_PRESET, or "native"."""
    name = os.environ.get("PARSSP_PRESET", "").strip().lower() or "native"
    presets = json.loads((SOURCES / "CMakePresets.json").read_text())["configurePresets"]
    names = [entry["name"] for entry in presets if not entry.get("hidden")]
    if name not in names:
        raise InputError(f"PARSSP_PRESET: unknown preset {name!r}; {suggestion(name, names)}")
    if name == "avx2" and not {"avx2", "fma"} <= set(cpu_features()):
        raise InputError("PARSSP_PRESET: this CPU has no AVX2; use native or portable")
    return name


def instruction_set() -> tuple[str, ...]:
    """What a library of the preset in use needs of a CPU."""
    machine, *native = cpu_features()
    return machine, *{"portable": [], "avx2": ["avx2", "fma"]}.get(preset(), native)


def vector_width() -> int:
    """Doubles per vector in the kernels."""
    native = 8 if "avx512f" in cpu_features() else 4 if "avx" in cpu_features() else 2
    return {"avx2": 4, "portable": 2}.get(preset(), native)


def build(source: str) -> bytes:
    """The shared library that `source` compiles to."""
    environment = {**os.environ, "CXX": compiler()}
    # A parent make's job server and the sanitizer's runtime are not for the compiler.
    for name in ("MAKEFLAGS", "MFLAGS", "LD_PRELOAD"):
        if name != "LD_PRELOAD" or "asan" in environment.get(name, ""):
            environment.pop(name, None)
    cmake, ninja = tool("cmake"), tool("ninja")
    if cmake is None:
        raise InputError("CMake is needed to build kernels; run `pip install cmake`")
    generator = ["-G", "Ninja", f"-DCMAKE_MAKE_PROGRAM={ninja}"] if ninja else []
    try:
        with tempfile.TemporaryDirectory(prefix="parssp-build-") as folder:
            file = Path(folder, "kernels.cpp")
            file.write_text(source)
            where = ["-S", str(SOURCES), "-B", folder, f"-DPARSSP_SOURCE={file}"]
            _run([cmake, "--preset", preset(), *where, *generator], environment)
            _run([cmake, "--build", folder], environment)
            return Path(folder, "kernels.so").read_bytes()
    except OSError as error:
        raise InputError(f"cannot build kernels: {error}; is TMPDIR full or read-only?") from None


def _run(command: list[str], environment: dict[str, str]) -> None:
    result = subprocess.run(
        command,
        env=environment,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        errors="replace",
        check=False,
    )
    if result.returncode:
        lines = result.stdout.strip().splitlines()
        first = next((n for n, line in enumerate(lines) if "error:" in line.lower()), 0)
        raise InputError(
            f"the C++ compiler {environment['CXX']} could not build the kernels, which need "
            "C++17 and the vector types of GCC or Clang:\n"
            + "\n".join(line[:300] for line in lines[first : first + 8])
        )
