"""The kernel cache: what it keeps apart, and what it survives."""

import os
import shlex
import shutil
import socket

import pytest
from mpi4py import MPI

from parssp.backend import cache, toolchain
from parssp.backend.library import load_library
from parssp.errors import InputError
from tests.support import launch
from tests.support.solving import case, gas, set_up

SOURCE = 'extern "C" __attribute__((visibility("default"))) int answer() { return 42; }\n'


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """An empty cache."""
    monkeypatch.setenv("PARSSP_CACHE", str(tmp_path / "a cache"))
    monkeypatch.delenv("PARSSP_PRESET", raising=False)
    return cache.cache_directory()


@pytest.fixture
def builds(folder, monkeypatch):
    """The sources built so far, by a stand-in for the build."""
    sources = []
    monkeypatch.setattr(cache, "build", lambda s: sources.append(s) or f"built {s}".encode())
    return sources


def test_a_second_fetch_builds_nothing(builds, folder):
    assert cache.fetch("a") == cache.fetch("a") == b"built a"
    assert builds == ["a"]
    assert [path.suffix for path in folder.iterdir()] == [".so"]


@pytest.mark.parametrize("damage", [lambda b: b"", lambda b: b[:-5], lambda b: b"?" + b[1:]])
def test_a_damaged_entry_is_replaced(builds, folder, damage):
    cache.fetch("a")
    (path,) = folder.iterdir()
    path.write_bytes(damage(path.read_bytes()))
    assert cache.fetch("a") == cache.fetch("a") == b"built a"
    assert len(builds) == 2


def test_a_cache_that_cannot_be_made_only_costs_time(builds, folder):
    folder.parent.write_text("a file, which stops root too")
    assert cache.fetch("a") == cache.fetch("a") == b"built a"
    assert len(builds) == 2


def test_a_read_only_cache_is_still_read(builds, folder):
    cache.fetch("a")
    folder.chmod(0o555)
    try:
        assert (cache.fetch("a"), cache.fetch("b")) == (b"built a", b"built b")
    finally:
        folder.chmod(0o755)
    assert builds == ["a", "b"]


@pytest.mark.parametrize("how", [("PATH", ""), ("CXX", "no-such-compiler")])
def test_only_a_cold_start_needs_a_compiler(builds, monkeypatch, how):
    cache.fetch("a")
    monkeypatch.delenv("CXX", raising=False)
    monkeypatch.setenv(*how)
    assert cache.fetch("a") == b"built a"
    with pytest.raises(InputError, match=r"no C\+\+ compiler"):
        cache.fetch("b")
    assert builds == ["a"]


def test_the_key_covers_source_preset_cpu_and_compiler(builds, monkeypatch):
    cache.fetch("a")
    cache.fetch("b")
    monkeypatch.setattr(toolchain, "cpu_features", lambda: ("x86_64", "sse2"))
    cache.fetch("b")
    monkeypatch.setenv("PARSSP_PRESET", "portable")
    cache.fetch("b")
    monkeypatch.setattr(toolchain, "compiler_version", lambda _: "c++ 99")
    cache.fetch("b")
    assert len(builds) == 5


@pytest.fixture
def set_flags(tmp_path, monkeypatch):
    monkeypatch.setattr(toolchain, "CPU_INFO", tmp_path / "cpuinfo")
    monkeypatch.setattr(toolchain, "cpu_features", toolchain.cpu_features.__wrapped__)
    return lambda flags: toolchain.CPU_INFO.write_text(f"model : 1\nflags : fpu sse2 {flags}\n")


def test_flags_that_no_kernel_uses_share_a_library(builds, set_flags, monkeypatch):
    for flags in ("avx2 fma", "avx2 md_clear fma ibpb_exit_to_user"):
        set_flags(flags)
        cache.fetch("a")
    monkeypatch.setenv("PARSSP_PRESET", "avx2")
    for flags in ("avx2 fma", "avx2 fma avx512f"):
        set_flags(flags)
        cache.fetch("a")
    assert len(builds) == 2


def test_a_node_that_cannot_compile_takes_a_build_that_suits_it(builds, set_flags, monkeypatch):
    def broken(_):
        raise InputError("no headers")

    for source, flags in (("a", "avx avx2 fma"), ("b", "avx"), ("c", "avx avx2 fma avx512f")):
        set_flags(flags)
        cache.fetch(source)
    monkeypatch.setattr(cache, "build", broken)
    monkeypatch.setattr(toolchain, "compiler_version", lambda _: "c++ 99")
    set_flags("avx avx2 fma avx_vnni")
    assert cache.fetch("a") == b"built a"
    for source in "bc":  # One would round otherwise, and the other crash.
        with pytest.raises(InputError, match=f"host {socket.gethostname()}: no headers"):
            cache.fetch(source)


@pytest.mark.parametrize("header", ["abi.hpp", "pointwise/riemann/hllc.hpp", "cpu/operator.hpp"])
def test_the_key_covers_just_the_files_that_a_build_reads(builds, tmp_path, monkeypatch, header):
    copy = shutil.copytree(toolchain.SOURCES, tmp_path / "sources")
    monkeypatch.setattr(toolchain, "SOURCES", copy)
    monkeypatch.setattr(cache, "_shipped_files", cache._shipped_files.__wrapped__)
    # A header may also name another by a path from its own folder.
    (copy / "cpu/outer.hpp").write_text(f'#  include "../{header}"\n')
    source = '#include "cpu/outer.hpp"\n'
    (tmp_path / "kernels.cpp").write_text(source)
    command = [*shlex.split(toolchain.compiler()), "-std=c++17", "-MM", "-I."]
    rule = launch.run(*command, tmp_path / "kernels.cpp", cwd=copy).stdout
    read = {(copy / word).resolve() for word in rule.split() if word.endswith(".hpp")}
    cmake = {copy / "CMakeLists.txt", copy / "CMakePresets.json"}

    cache.fetch(source)
    rebuilt = set()
    for file in [*copy.glob("**/*.hpp"), *cmake]:
        builds.clear()
        file.write_text(file.read_text() + "\n")
        cache.fetch(source)
        if builds:
            rebuilt.add(file.resolve())
    assert rebuilt == read | {file.resolve() for file in cmake}


def test_a_sweep_over_parameters_grids_and_methods_has_one_source(monkeypatch):
    sources = set()
    monkeypatch.setattr("parssp.spatial.code.load_library", lambda s, _: sources.add(s))
    for gamma, cells, boundary, method in (
        (1.4, 10, "wall", "sd-2s4p"),
        (2, 33, "periodic", "taylor"),
    ):
        options = {"space": {"flux": "split", "splitting_factor": gamma}, "method": method}
        set_up(case({"name": "euler", "gamma": gamma}, [cells], boundary, gas(1), **options))
    assert len(sources) == 1
    for value in 0, 1, -1, 2, 0.37:
        own = {"variables": ["q"], "parameters": {"a": value}, "flux": {"x": ["a*q^2 + q"]}}
        set_up(case(own, [10], "periodic", {"q": 1}))
    assert len(sources) == 3  # A scalar law also has its range limiter.


@pytest.mark.mpi(min_size=4)
def test_with_an_empty_cache_one_rank_compiles(shared_path, monkeypatch):
    comm, log, script = MPI.COMM_WORLD, shared_path / "log", shared_path / "c++"
    if comm.rank == 0:
        real = toolchain.compiler()
        script.write_text(f'#!/bin/sh\necho "$@" >> {shlex.quote(str(log))}\nexec {real} "$@"\n')
        script.chmod(0o755)
    comm.Barrier()
    monkeypatch.setenv("CXX", str(script))
    monkeypatch.setenv("PARSSP_CACHE", str(shared_path / f"cache of rank {comm.rank}"))
    assert load_library(SOURCE, comm).answer() == 42
    assert sum(line.endswith("kernels.cpp") for line in log.read_text().splitlines()) == 1
    assert cache.cache_directory().exists() == (comm.rank == 0)


@pytest.mark.mpi(min_size=4)
def test_every_rank_gets_the_compilers_error(folder):
    with pytest.raises(InputError, match=r"(?s)could not build.*out of order"):
        load_library("#error out of order\n", MPI.COMM_WORLD)
    assert not folder.exists()


def test_libraries_loaded_one_after_another_stay_apart(folder):
    libraries = [load_library(SOURCE.replace("42", n), MPI.COMM_SELF) for n in "12"]
    assert [library.answer() for library in libraries] == [1, 2]


def test_a_warm_start_needs_no_compiler_sympy_or_scipy():
    gas_without_a_speed = {"variables": ["r", "m"], "flux": {"x": ["m", "m*m/r + r"]}}
    cases = [
        case("euler", [20, 20], "wall", gas(2)),
        case(gas_without_a_speed, [20], "periodic", {"r": 1, "m": "x"}),
    ]
    for tables in cases:
        set_up(tables)
    script = (
        "import sys\nfrom tests.support.solving import solved\n"
        f"assert [solved(tables).steps for tables in {cases}] == [1, 1]\n"
        "print(sorted({'sympy', 'scipy', 'matplotlib'} & sys.modules.keys()))"
    )
    result = launch.python("-c", script, cwd=launch.ROOT, env={"CXX": os.devnull})
    assert result.stdout == "[]\n", result.stderr
