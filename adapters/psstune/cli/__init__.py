"""The command line: it parses, calls one function, and prints."""

from psstune.cli.commands import main

__all__ = ["main"]
