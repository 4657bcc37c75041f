"""The `gainmarket` command. Heavy imports wait inside the commands, so that help comes at once."""

from .app import main

__all__ = ["main"]
