"""The compiler, the CPU and the CMake preset that kernels are built for."""

import json
import os
import platform
import re
import shlex
import shutil
import subprocess
import sys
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
