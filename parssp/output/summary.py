"""The file `summary.json`."""

import json
from collections.abc import Mapping
from typing import Any

from parssp.io import disk
from parssp.io.hdf5 import FORMAT_VERSION
from parssp.output.folder import SUMMARY
from parssp.output.observer import Observer


class Summary(Observer):
    """Writes the account of the run, with its case, whenever its status changes."""

    phase = "summary"

    def report(self, summary: Mapping[str, Any]) -> None:
        run = self.run
        stored = {"format_version": FORMAT_VERSION, "case": json.loads(run.stored_case)}
        text = json.dumps({**summary, **stored}, indent=2) + "\n"
        run.on_first_rank(lambda: disk.write_atomically(run.folder / SUMMARY, text.encode()))
