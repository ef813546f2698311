"""A regular package, so that it goes before the `tests` that a dependency of yt installs."""
