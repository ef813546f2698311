"""Measure parssp's speed and memory on a quiet machine, and print a Markdown table."""

import argparse

from benchmarks import (
    accuracy,
    against,
    athena,
    implicit,
    kernels,
    overheads,
    peers,
    resources,
    scaling,
    sources,
)
from benchmarks.timing import HEADER, Options

MEASURES = {
    # First, while this process is small: a child's peak memory starts from its parent's.
    "memory": resources.memory,
    "athena": athena.filling,
    "early-blast": athena.early,
    "shu-osher": accuracy.shu_osher,
    "smooth-wave": accuracy.smooth_wave,
    "commit": against.commit,
    "small-step": overheads.small_step,
    "ghosts": overheads.ghosts,
    "hybrid": kernels.hybrid,
    "stretched": kernels.stretched,
    "curvilinear": kernels.curvilinear,
    "viscous": kernels.viscous,
    "kernels": kernels.yardstick,
    "pyclaw": peers.per_stage,
    "two-derivative": kernels.two_derivative,
    "user-equation": kernels.user_equation,
    "limiter": kernels.limiter,
    "stiff": kernels.stiff,
    "cooling": sources.cooling,
    "flood": sources.flood,
    "implicit": implicit.euler,
    "imex": implicit.imex,
    "size": kernels.size,
    "link": scaling.link,
    "threads": scaling.threads,
    "weak": scaling.weak,
    "model": scaling.model,
    "checkpoint": resources.checkpoints,
    "start-up": resources.start_up,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("measures", nargs="*", help=f"by default all of: {', '.join(MEASURES)}")
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--against", metavar="COMMIT", help="a commit of parssp to compare with")
    for build, configuration in athena.BUILDS.items():
        parser.add_argument(f"--{build}", metavar="BINARY", help=f"Athena++ with {configuration}")
    parser.add_argument("--pyclaw", metavar="PYTHON", help="one with clawpack 5.14, for `pyclaw`")
    given = parser.parse_args()
    if unknown := set(given.measures) - set(MEASURES):
        parser.error(f"unknown measure {min(unknown)!r}")
    binaries = {build: getattr(given, build.replace("-", "_")) for build in athena.BUILDS}
    options = Options(given.repeats, given.against, binaries, given.pyclaw)
    print(HEADER, flush=True)
    for name in given.measures or MEASURES:
        for row in MEASURES[name](options):
            print(row, flush=True)


if __name__ == "__main__":
    main()
