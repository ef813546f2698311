"""The `parssp` command. Each subcommand is a function, which imports what is heavy when it runs."""
