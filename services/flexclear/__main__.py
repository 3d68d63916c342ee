"""`python -m flexclear`."""

from flexclear.cli.main import main

main()
