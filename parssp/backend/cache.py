"""Built libraries on disk. The cache only saves time: whatever is wrong with it, we rebuild."""

import contextlib
import os
import posixpath
import re
import tempfile
from collections.abc import Callable, Sequence
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import NamedTuple

from parssp.backend import toolchain
from parssp.backend.toolchain import build
from parssp.errors import InputError
from parssp.runtime.resources import cache_home, host

_DIGEST = sha256().digest_size
_FUSING = {"fma", "fma4"}
_INCLUDE = re.compile(r'#\s*include\s*["<]([^">\n]+)[">]')


class _Entry(NamedTuple):
    """A file of the cache: a line that lists instruction sets, the library, and a checksum."""

    needs: frozenset[str]
    library: bytes


def cache_directory() -> Path:
    return cache_home() / "kernels"


@cache
def _shipped_files() -> dict[str, str]:
    """The text of CMake's files and of all headers, by their paths within `kernels`."""
    root = toolchain.SOURCES
    files = [*root.glob("CMake*"), *root.glob("**/*.hpp")]
    return {file.relative_to(root).as_posix(): file.read_text() for file in files}


def _inputs(source: str) -> list[str]:
    """The texts of CMake's files and of the headers that `source` includes, directly or not.

    An include counts even where the preprocessor would skip it, which at worst costs a rebuild.
    """
    shipped = _shipped_files()
    found = {path for path in shipped if path.startswith("CMake")}
    unread = [(".", source)]
    while unread:
        folder, text = unread.pop()
        for name in _INCLUDE.findall(text):
            for path in {posixpath.normpath(f"{start}/{name}") for start in (folder, ".")}:
                if path in shipped and path not in found:
                    found.add(path)
                    unread.append((posixpath.dirname(path) or ".", shipped[path]))
    return [shipped[path] for path in sorted(found)]


def _hash(*parts: str) -> str:
    return sha256("\0".join(parts).encode()).hexdigest()[:24]


def _key(source: str) -> str:
    return _hash(source, *_inputs(source), toolchain.preset())


def _path(key: str) -> Path:
    """Where this compiler's build for this CPU is kept. Without a compiler, an `InputError`."""
    version = toolchain.compiler_version(toolchain.compiler())
    return cache_directory() / f"{key}-{_hash(*toolchain.instruction_set(), version)}.so"


def is_cached(source: str) -> bool:
    """Whether the cache has a file for `source`, so that `fetch` is unlikely to compile."""
    key = _key(source)
    try:
        return os.path.exists(_path(key))
    except InputError:
        return _usable(key, frozenset(toolchain.instruction_set())) is not None


def fetch_all(sources: Sequence[str]) -> list[bytes]:
    """A library for each source. Those that the cache lacks share one build, kept under each."""
    missing = [source for source in sources if not is_cached(source)]
    joint = cache(lambda: build("".join(missing)))
    return [fetch(source, joint if source in missing else None) for source in sources]


def fetch(source: str, make: Callable[[], bytes] | None = None) -> bytes:
    """The library for `source`. If the cache has no sound copy, it is built, or `make` gives it."""
    key, needs = _key(source), toolchain.instruction_set()
    try:
        path = _path(key)
        if entry := _read(path):
            return entry.library
        library = make() if make else build(source)
    except InputError as error:
        # Compute nodes often have no compiler, or one without its headers.
        if other := _usable(key, frozenset(needs)):
            return other
        raise InputError(f"on the host {host()}: {error}") from None
    with contextlib.suppress(OSError):
        _publish(path, " ".join(needs).encode() + b"\n" + library)
    return library


def _usable(key: str, offered: frozenset[str]) -> bytes | None:
    """Any compiler's build that this CPU can run, and that rounds as its own would."""
    entries = []
    with contextlib.suppress(OSError):
        for path in sorted(cache_directory().glob(f"{key}-*.so")):
            entry = _read(path)
            if entry and entry.needs <= offered and not (offered - entry.needs) & _FUSING:
                entries.append(entry)
    return max(entries, key=lambda entry: len(entry.needs)).library if entries else None


def _read(path: Path) -> _Entry | None:
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    if sha256(stored[:-_DIGEST]).digest() != stored[-_DIGEST:]:
        return None
    needs, _, library = stored[:-_DIGEST].partition(b"\n")
    return _Entry(frozenset(needs.decode().split()), library)


def _publish(path: Path, contents: bytes) -> None:
    """Rename into place, so that jobs that share the cache need no lock."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=path.parent, prefix=".new-") as folder:
        draft = Path(folder, path.name)
        draft.write_bytes(contents + sha256(contents).digest())
        draft.replace(path)
