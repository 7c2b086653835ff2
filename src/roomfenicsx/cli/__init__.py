"""The commands, and what the terminal shows."""

from roomfenicsx.cli.commands import main

__all__ = ["main"]
