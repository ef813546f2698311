#!/bin/bash
# Open the output in a real ParaView: the one of $PVPYTHON, or else conda-forge's, which is
# installed once, inside VENV. Usage: test_paraview.sh VENV
set -euo pipefail
prefix=$(realpath "$1")/paraview
export PVPYTHON=${PVPYTHON:-$prefix/bin/pvpython}
if [[ ! -x $PVPYTHON ]]; then
    conda=$(command -v micromamba || command -v mamba || command -v conda) || {
        echo "This needs micromamba, mamba or conda on PATH, or PVPYTHON." >&2
        exit 2
    }
    "$conda" create --quiet --yes --prefix "$prefix" --channel conda-forge paraview
fi
"$1/bin/pytest" -q tests/io/real_paraview.py
