#!/bin/bash
# Install the wheel, the sdist and the last commit's git URL into new environments, and run the main
# job from each, outside the checkout. They use the same kind of MPI as VENV.
# Usage: test_packages.sh VENV
set -euo pipefail
checkout=$PWD
venv=$(realpath "$1")
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
export PIP_DISABLE_PIP_VERSION_CHECK=1

"$venv/bin/pip" install --quiet build
"$venv/bin/python" -m build --outdir "$scratch/dist" >"$scratch/build.log" 2>&1 ||
    { cat "$scratch/build.log"; exit 1; }

# Every tracked file that belongs in the package must be in the wheel.
wheel=$(echo "$scratch"/dist/parssp-*-py3-none-any.whl)
missing=$(comm -23 \
    <(git ls-files parssp apps jobscripts | sed -E 's,^(apps|jobscripts)/,parssp/&,' | sort) \
    <("$venv/bin/python" -m zipfile --list "$wheel" | cut -d ' ' -f 1 | sort))
if [[ $missing ]]; then
    echo "The wheel lacks: $missing" >&2
    exit 1
fi

# Older versions of pip take a git URL only if it names a host.
for source in "file://$wheel" "file://$(echo "$scratch"/dist/*.tar.gz)" "git+file://localhost$checkout"; do
    echo "== $source"
    cd "$(mktemp -d -p "$scratch")"
    "$venv/bin/python" -m venv env
    if [[ -L $venv/bin/mpiexec ]]; then
        requirement=parssp launcher=mpirun
    else
        requirement='parssp[mpich]' launcher=env/bin/mpirun
    fi
    env/bin/pip install --quiet --no-compile "$requirement @ ${source// /%20}"
    # An empty kernel cache, so that the installed sources and presets must do the build.
    export PARSSP_CACHE=$PWD/cache
    env/bin/parssp new four-quadrants
    timeout 600 "$launcher" -n 2 env/bin/parssp run four-quadrants.toml \
        --output results --set 'grid.cells=[96, 96]'
    env/bin/python -c 'import json; s = json.load(open("results/summary.json")); assert s["ranks"] == 2'
    env/bin/parssp plot results
    env/bin/parssp job four-quadrants.toml --ranks 2 | bash -n
done
echo "The wheel, the sdist and the git URL all run."
