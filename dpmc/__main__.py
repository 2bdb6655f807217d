"""Lets `python -m dpmc` stand in for the `dpmc` command."""

from dpmc.cli import main

if __name__ == "__main__":
    main()
