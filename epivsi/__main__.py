"""`python -m epivsi`."""

from epivsi.cli import main

main()
