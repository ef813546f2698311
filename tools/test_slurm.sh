#!/bin/sh
# Run the job scripts on a private one-node Slurm. Usage: test_slurm.sh VENV
set -eu
if [ "$(id -u)" != 0 ]; then
    echo "Slurm's daemons need root." >&2
    exit 2
fi
tools/apt_install.sh munge slurm-client slurmctld slurmd
set -- "$1/bin/pytest" tests/cluster/real_slurm.py

# Slurm listens on the address of the host's name, and this cluster must stay on loopback.
case $(getent ahostsv4 "$(hostname)") in
    127.*) exec "$@" ;;
    *) exec unshare --uts sh -c 'hostname localhost && exec "$@"' sh "$@" ;;
esac
