"""Questions that `parssp doctor` asks in a process of their own, since a broken library can crash.

`python -m parssp.cluster.probes NAME` prints the answer as one marked line of JSON.
"""

import json
import re
import sys
from pathlib import Path
from typing import Any

MARK = "parssp-probe:"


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

    return {
        "h5py": h5py.__version__,
        "loaded": h5py.version.hdf5_version,
        "built": ".".join(map(str, h5py.version.hdf5_built_version_tuple)),
    }


def petsc() -> dict[str, Any]:
    import numpy as np
    from mpi4py import MPI

    from parssp.implicit.petsc.library import load_petsc

    before = mpi()
    library = load_petsc(MPI.COMM_WORLD, "an implicit solve")
    return {
        "version": ".".join(map(str, library.Sys.getVersion())),
        "scalar": np.dtype(library.ScalarType).name,
        "index": np.dtype(library.IntType).name,
        "size": library.COMM_WORLD.getSize(),
        "mpi_size": before["size"],
        "other_mpi": sorted(set(_loaded_mpi_libraries()) - set(before["files"])),
    }


def compiler() -> dict[str, Any]:
    from parssp.backend import toolchain

    path = toolchain.compiler()
    return {"path": path, "version": toolchain.compiler_version(path)}


def vectors() -> dict[str, Any]:
    from parssp.backend import toolchain

    return {"width": toolchain.vector_width()}


def cache() -> dict[str, Any]:
    from parssp.backend.cache import cache_directory

    return {"folder": str(cache_directory())}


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
