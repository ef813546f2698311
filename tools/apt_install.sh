#!/bin/sh
# Install those of the named Debian packages that are missing.
set -eu
for package in "$@"; do
    if [ "$(dpkg-query --show --showformat='${db:Status-Status}' "$package" 2>&1)" != installed ]; then
        apt-get update --quiet=2
        # Recommended packages would bring in an MPI, which then counts as the site's.
        DEBIAN_FRONTEND=noninteractive exec apt-get install --quiet=2 --no-install-recommends "$@"
    fi
done
