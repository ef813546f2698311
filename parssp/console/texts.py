"""What a run says before and after its steps, as text."""

import shlex
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from parssp import __version__


def header(rows: Mapping[str, str], guarantee: Iterable[str]) -> str:
    """The table that opens a run."""
    lines = [*rows.items()]
    lines += [("" if index else "guarantee", line) for index, line in enumerate(guarantee)]
    return "\n".join([f"parssp {__version__}", *(f"  {key:<11}{text}" for key, text in lines)])


def clock(seconds: float) -> str:
    """A length of time as H:MM:SS."""
    minutes, second = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02d}:{second:02d}"


def throughput(per_second: float) -> str:
    """A rate of cell updates, one for each cell and step, as text such as "2.5 Mcell/s"."""
    for prefix, size in (("G", 1e9), ("M", 1e6), ("k", 1e3)):
        if per_second >= size:
            return f"{per_second / size:.3g} {prefix}cell/s"
    return f"{per_second:.3g} cell/s"


def closing(summary: Mapping[str, Any], folder: Path | None) -> str:
    """The last lines of a run that finished or stopped."""
    stopped = summary["status"] == "stopped"
    verb = f"Stopped ({summary['reason']})" if stopped else "Finished"
    lines = [f"{verb} at t = {summary['time']:.10g}, step {summary['steps']}."]
    if summary["job_steps"] and summary["loop_seconds"]:
        seconds = summary["loop_seconds"]
        took = f"{seconds:.3g} s" if seconds < 100 else clock(seconds)
        speed = throughput(summary["job_steps"] * summary["cells"] / seconds)
        lines[0] += f" {summary['job_steps']} steps took {took} ({speed})."
    events = {name: n for name, n in summary["counters"].items() if n and name != "stages"}
    if events:
        lines.append(
            "Since the start: "
            + ", ".join(f"{name.replace('_', ' ')} {n}" for name, n in events.items())
        )
    if folder is not None:
        lines.append(f"Results are in {folder}")
        if stopped and summary["checkpoint"]:
            command = shlex.join(["parssp", "restart", str(folder)])
            lines.append(f"To continue, run again with --resume, or: {command}")
    return "\n".join(lines)
