"""Questions that `parssp doctor` asks in a process of their own, since a broken library can crash.

`python -m parssp.cluster.probes NAME` prints the answer as one marked line of JSON. Most answers
are the `text` of a line in the report, with a `verdict` unless all is well.
"""

import json
import os
import re
import sys
from enum import StrEnum
from pathlib import Path
from typing import Any

MARK = "parssp-probe:"


class Verdict(StrEnum):
    OK = "ok"
    NOTE = "note"
    PROBLEM = "problem"


def _loaded_mpi_libraries() -> list[str]:
    maps = Path("/proc/self/maps")
    text = maps.read_text(errors="replace") if maps.exists() else ""
    return sorted(
        set(re.findall(r" (/.*/lib(?:mpi|mpich|mpi_abi|mpi_cray)\.so[.\d]*)$", text, re.M))
    )


def mpi() -> dict[str, Any]:
    import mpi4py
    from mpi4py import MPI

    from parssp.runtime.launcher import mpi_library

    return {
        "library": mpi_library(),
        "files": _loaded_mpi_libraries(),
        "mpi4py": mpi4py.__version__,
        "size": MPI.COMM_WORLD.allreduce(1),
    }


def job() -> dict[str, Any]:
    """The job's MPI, nodes, folder and compilers. Collective, and the same on every rank."""
    from mpi4py import MPI

    from parssp.backend import toolchain
    from parssp.errors import InputError
    from parssp.io.sharing import require_shared_folder
    from parssp.runtime.nodes import nodes_of
    from parssp.runtime.resources import host

    comm, unshared, lacking = MPI.COMM_WORLD, None, []
    nodes = nodes_of(comm)
    try:
        require_shared_folder(comm.bcast(Path.cwd()), comm)
    except InputError as error:
        unshared = str(error)
    try:
        if nodes.local_rank == 0:
            toolchain.compiler()
    except InputError:
        lacking.append(host())
    found = {"nodes": nodes.count, "unshared": unshared, "no_compiler": comm.allreduce(lacking)}
    return mpi() | found


def hdf5() -> dict[str, Any]:
    import h5py

    version, built = h5py.version, h5py.version.hdf5_built_version_tuple
    name = f"{version.hdf5_version} (h5py {h5py.__version__})"
    if version.hdf5_version_tuple[:2] == built[:2]:
        return {"text": name}
    text = f"{name}, but h5py was built for {'.'.join(map(str, built))}"
    return {"text": text, "verdict": Verdict.PROBLEM}


def petsc() -> dict[str, Any]:
    import numpy as np
    from mpi4py import MPI

    from parssp.implicit.petsc.library import load_petsc

    before = mpi()
    library = load_petsc(MPI.COMM_WORLD, "an implicit solve")
    scalar, index = (np.dtype(kind).name for kind in (library.ScalarType, library.IntType))
    name = f"{'.'.join(map(str, library.Sys.getVersion()))}, {scalar}, {index} indices"
    if others := sorted(set(_loaded_mpi_libraries()) - set(before["files"])):
        return {"text": f"{name}: built with another MPI, {others[0]}", "verdict": Verdict.PROBLEM}
    if library.COMM_WORLD.getSize() != before["size"]:
        return {"text": f"{name}: built without MPI", "verdict": Verdict.PROBLEM}
    return {"text": name}


def compiler() -> dict[str, Any]:
    from parssp.backend import toolchain

    path = toolchain.compiler()
    return {"text": f"{path}, {toolchain.compiler_version(path)}"}


def vectors() -> dict[str, Any]:
    from parssp.backend import toolchain

    return {"text": f"{toolchain.vector_width()} doubles wide"}


def cache() -> dict[str, Any]:
    from parssp.backend.cache import cache_directory

    folder = cache_directory()
    kernels = len(list(folder.glob("*.so")))
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if nearest.is_dir() and os.access(nearest, os.W_OK | os.X_OK):
        return {"kernels": kernels, "text": f"{folder}, {kernels} kernel libraries"}
    text = f"{folder} cannot be written: every run compiles anew"
    return {"kernels": kernels, "text": text, "verdict": Verdict.NOTE}


def main(name: str) -> None:
    probes = {probe.__name__: probe for probe in (mpi, job, hdf5, petsc, compiler, vectors, cache)}
    try:
        answer = probes[name]()
    except Exception as error:
        answer = {"error": str(error) or type(error).__name__}
    # One write, so that the lines of several ranks do not mix.
    sys.stdout.write(f"\n{MARK}{json.dumps(answer)}\n")
    sys.stdout.flush()


if __name__ == "__main__":
    main(sys.argv[1])
