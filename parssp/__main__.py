"""`python -m parssp`."""

from parssp.cli.main import main

main()
