"""Install PETSc and petsc4py, built against the MPI in use, into this Python's environment.

Both come from PyPI as source and take minutes to build, so their wheels are kept in the user's
cache folder. With PETSC_DIR set, that PETSc is used and only petsc4py is built.
Nothing is built if a sound petsc4py imports already.
"""

import hashlib
import importlib.metadata
import importlib.util
import os
import platform
import re
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

import mpi4py
from platformdirs import user_cache_path

# One version for both: the newest petsc is at times ahead of petsc4py.
VERSION = "3.26.1"
OPENBLAS = "scipy-openblas32>=0.3.28,<0.4"
OPTIONS = "--with-fc=0 --with-cxx=0 --with-x=0 COPTFLAGS=-O1"
USER_OPTIONS = os.environ.get("PETSC_CONFIGURE_OPTIONS", "")
SITE_PETSC = os.environ.get("PETSC_DIR", "")
# The OpenBLAS wheel needs no root and no Fortran compiler, so it serves unless the user names one.
USES_OPENBLAS = not SITE_PETSC and not re.search("blas|lapack", USER_OPTIONS)


class Builder:
    """A throwaway environment, which keeps build tools out of the user's."""

    def __init__(self, folder: Path, log: Path) -> None:
        self.folder = folder
        self.log = log
        self.environment = {**os.environ, "PATH": f"{folder / 'bin'}:{os.environ['PATH']}"}
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)

    def pip(self, *arguments: str | Path, **variables: str) -> None:
        with self.log.open("a") as log:
            result = subprocess.run(
                [self.folder / "bin/python", "-m", "pip", *arguments],
                env=self.environment | variables,
                stdout=log,
                stderr=subprocess.STDOUT,
            )
        if result.returncode:
            ending = "\n".join(self.log.read_text(errors="replace").splitlines()[-40:])
            sys.exit(f"{ending}\n\nThe PETSc build failed. Its whole log is {self.log}")

    def wheel(self, requirement: str, target: Path, **variables: str) -> None:
        # pip's own cache would hand back a wheel that was built against another MPI.
        flags = ["-v", "--no-deps", "--no-build-isolation", "--no-cache-dir", "--no-binary=:all:"]
        self.pip("wheel", *flags, "--wheel-dir", target, requirement, **variables)


def mpich_wheel() -> list[str]:
    """The requirement that gives this environment's own MPICH; none if it uses the site's MPI."""
    try:
        return [f"mpich=={importlib.metadata.version('mpich')}"]
    except importlib.metadata.PackageNotFoundError:
        return []


def site_version() -> str:
    """The "major.minor" of the PETSc at PETSC_DIR."""
    header = Path(SITE_PETSC, "include/petscversion.h")
    if not header.is_file():
        sys.exit(f"PETSC_DIR names no PETSc: {header} is missing. Correct it, or unset it.")
    return ".".join(re.findall(r"#define PETSC_VERSION_M(?:AJ|IN)OR +(\d+)", header.read_text()))


def cache_key() -> str:
    """A name that changes with all that the wheels depend on."""
    mpi4py.rc.initialize = False
    from mpi4py import MPI

    petsc = [SITE_PETSC, os.environ.get("PETSC_ARCH"), site_version()] if SITE_PETSC else VERSION
    python = [sysconfig.get_config_var("SOABI"), platform.libc_ver()]
    facts = [petsc, OPTIONS, USER_OPTIONS, python, MPI.Get_library_version()]
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:16]


def openblas_options(builder: Builder) -> str:
    """Configure options for the OpenBLAS wheel, whose routines all carry the prefix `scipy_`."""
    builder.pip("install", OPENBLAS)
    library = next(builder.folder.glob("lib/*/*/scipy_openblas32/lib/libscipy_openblas*"))
    symbols = subprocess.check_output(["nm", "-D", "--defined-only", library], text=True)
    names = re.findall(r" scipy_([a-z0-9]+_)$", symbols, flags=re.MULTILINE)
    header = builder.folder / "openblas_names.h"
    header.write_text("".join(f"#define {name} scipy_{name}\n" for name in names))
    return f"--with-blaslapack-lib={library} CPPFLAGS=-include{header}"


def build_petsc(builder: Builder, target: Path) -> None:
    """Build the petsc wheel into `target`, and install it in the builder."""
    # Without an MPI compiler, PETSc would be built serial and say nothing.
    compiler = shutil.which("mpicc", path=builder.environment["PATH"])
    if not compiler:
        sys.exit("PETSc needs the site's mpicc, which is not on PATH. Load it, or use MPI=wheel.")
    options = [OPTIONS, f"--with-make-np={min(os.cpu_count() or 1, 8)}", USER_OPTIONS]
    if USES_OPENBLAS:
        options.append(openblas_options(builder))
    builder.wheel(
        f"petsc=={VERSION}",
        target,
        MPICC=compiler,
        PETSC_CONFIGURE_OPTIONS=" ".join(options),
        # This makes PETSc look for libraries relative to whichever environment it ends up in. It
        # also drops every other search path, which libraries that the user chose may need.
        CIBUILDWHEEL="0" if re.search("-(dir|lib)=", USER_OPTIONS) and not USES_OPENBLAS else "1",
    )
    builder.pip("install", "--no-deps", *target.glob("*.whl"))


def linker_flags(builder: Builder) -> str:
    """Flags that bind petsc4py to the MPI in use.

    A system Python puts its own library folder before mpicc's, and that may hold another libmpi.
    The search path leads to the environment's lib folder, where the mpich wheel keeps its library.
    """
    compiler = shutil.which("mpicc", path=builder.environment["PATH"])
    shown = subprocess.run([compiler, "-show"], capture_output=True).stdout if compiler else b""
    folders = [word for word in os.fsdecode(shown).split() if word.startswith("-L")]
    return " ".join([*folders, "-Wl,-rpath,$ORIGIN/../../../.."])


def build(wheels: Path) -> None:
    """Fill the cache folder `wheels`, which appears only once it is complete."""
    wheels.parent.mkdir(parents=True, exist_ok=True)
    log = wheels.with_suffix(".log")
    log.write_text("")
    what = "petsc4py" if SITE_PETSC else "PETSc, which takes about 10 minutes"
    print(f"Building {what}, once on this machine. Log: {log}", flush=True)
    with (
        tempfile.TemporaryDirectory() as scratch,
        tempfile.TemporaryDirectory(dir=wheels.parent) as staging,
    ):
        target = Path(staging, "wheels")
        builder = Builder(Path(scratch).resolve(), log)
        tools = ["pip", "setuptools", "wheel", "cython", "numpy", "patchelf; sys_platform=='linux'"]
        if SITE_PETSC and tuple(map(int, site_version().split("."))) < (3, 25):
            # Older bindings use parts of these two that have since been removed.
            tools += ["cython<3.1", "setuptools<80"]
        builder.pip("install", "--upgrade", *tools, *mpich_wheel())
        if not SITE_PETSC:
            build_petsc(builder, target)
        version = f"{site_version()}.*" if SITE_PETSC else VERSION
        builder.wheel(
            f"petsc4py=={version}",
            target,
            # The bindings do no arithmetic, and optimising them takes ten times as long.
            CFLAGS="-O0 -g0",
            LDFLAGS=linker_flags(builder),
        )
        if not wheels.exists():
            target.rename(wheels)


def has_sound_petsc() -> bool:
    """Whether a petsc4py from elsewhere imports, suits parssp, and belongs to the MPI in use."""
    if not importlib.util.find_spec("petsc4py"):
        return False
    from parssp.cluster.doctor import examine_petsc
    from parssp.cluster.launching import own_mpiexec

    finding = examine_petsc(own_mpiexec())
    if finding.verdict != "ok":
        print(f"The petsc4py on Python's path will not do: {finding.text}")
    return finding.verdict == "ok"


def main() -> None:
    key = cache_key()
    installed = Path(sys.prefix, "petsc-key")
    if installed.exists() and installed.read_text() == key:
        return
    if not installed.exists() and has_sound_petsc():
        print("Using the petsc4py that is already on Python's path.")
        return
    if SITE_PETSC and tuple(map(int, site_version().split("."))) < (3, 23):
        sys.exit(f"PETSC_DIR names PETSc {site_version()}, and parssp needs 3.23 or newer.")
    wheels = user_cache_path("parssp-petsc") / key
    if not wheels.exists():
        build(wheels)
    install = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps"]
    if USES_OPENBLAS:
        subprocess.run([*install, OPENBLAS], check=True)
    subprocess.run([*install, "--force-reinstall", *wheels.glob("*.whl")], check=True)
    probe = "from mpi4py import MPI; from petsc4py import PETSc; PETSc.COMM_WORLD.tompi4py()"
    if subprocess.run([sys.executable, "-c", probe]).returncode:
        sys.exit(f"PETSc was installed from {wheels}, but does not start with this MPI.")
    installed.write_text(key)


if __name__ == "__main__":
    main()
