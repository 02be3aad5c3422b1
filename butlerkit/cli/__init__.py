"""The command line. It parses arguments, calls the function of the same name, and prints."""

from butlerkit.cli.commands import main

__all__ = ["main"]
