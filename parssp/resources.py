"""Finding the cases and job scripts that ship with parssp."""

from pathlib import Path
from typing import Literal


def shipped(folder: Literal["apps", "jobscripts"]) -> Path:
    """The folder of that name: inside the package in a wheel, beside it in a checkout."""
    package = Path(__file__).resolve().parent
    return package / folder if (package / folder).is_dir() else package.parent / folder
