"""What the ranks of a parallel run read at its start."""

import pytest

from tests.support import launch
from tests.support.cases import WAVE, write_case

COUNTING = """
import sys
opened = []
sys.addaudithook(lambda event, what: event == "open" and opened.append(str(what[0])))
from parssp.cli.main import main
sys.argv[1:] = ["run", "case.toml", "--set", "time.steps=1"]
try:
    main()
finally:
    from mpi4py import MPI
    modules = {name.replace("__pycache__/", "").split(".cpython")[0].removesuffix(".py")
               for name in opened if name.endswith((".py", ".pyc"))}
    open(f"count-{MPI.COMM_WORLD.rank}", "w").write(str(len(modules)))
"""

DIVERGING = """
from parssp.runtime.imports import shared_imports
import os, traceback
with shared_imports():
    if os.environ["PMI_RANK" if "PMI_RANK" in os.environ else "OMPI_COMM_WORLD_RANK"] == "0":
        import first_only
    else:
        import second_only
    import package.part
assert package.part.__file__ == os.path.abspath("package/part.py")
try:
    package.part.fail()
except KeyError:
    assert "raise KeyError  # as written" in traceback.format_exc()
import package.later
"""


@pytest.mark.slow
def test_only_the_first_rank_reads_most_modules(tmp_path):
    write_case(tmp_path, WAVE)
    result = launch.python("-c", COUNTING, ranks=2, cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    first, second = (int((tmp_path / f"count-{rank}").read_text()) for rank in (0, 1))
    assert 0 < second < first / 5


def test_shared_modules_behave_as_others_and_ranks_may_differ(tmp_path):
    (tmp_path / "package").mkdir()
    for name in ("first_only", "second_only", "package/__init__", "package/later"):
        (tmp_path / f"{name}.py").touch()
    (tmp_path / "package/part.py").write_text("def fail():\n    raise KeyError  # as written\n")
    result = launch.python("-c", DIVERGING, ranks=2, cwd=tmp_path, timeout=60)
    assert result.returncode == 0, result.stderr


def test_a_finder_without_find_spec_is_passed_over():
    script = (
        "import sys\n"
        "from parssp.runtime.imports import shared_imports\n"
        "class Old:\n"
        "    def find_module(self, name, path=None): return None\n"
        "sys.meta_path.insert(0, Old())\n"
        "with shared_imports(): import colorsys\n"
    )
    result = launch.python("-c", script, ranks=2, timeout=60)
    assert result.returncode == 0, result.stderr
