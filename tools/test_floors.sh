#!/bin/bash
# Test with the oldest versions that pyproject.toml allows of the libraries for files and options.
# They go in a folder of their own, in front of those in VENV.
# Usage: test_floors.sh VENV
set -euo pipefail
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

mapfile -t floors < <(sed -nE 's/^ *"(charset-normalizer|h5netcdf|h5py|pandas|trimesh|typer|xarray)>=([0-9.]+)",$/\1==\2/p' pyproject.toml)
[[ ${#floors[@]} == 7 ]]
"$1/bin/pip" install --quiet --no-compile --no-deps --target "$scratch" "${floors[@]}"
# Later versions of typer and pandas no longer bring these.
"$1/bin/pip" install --quiet --no-compile --no-deps --target "$scratch" click pytz
PYTHONPATH=$scratch "$1/bin/pytest" -q -m "not mpi" \
    tests/bodies/test_triangles.py tests/case/test_case_files.py tests/driver/test_edited_diagnostics.py \
    tests/fields/test_{data_files,data_formats,text_tables}.py tests/output tests/plotting/test_command.py
echo "The floors work: ${floors[*]}"
