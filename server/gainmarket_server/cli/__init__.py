"""The `gainmarket` command. Heavy imports wait inside the commands, so that help comes at once."""

from .running import main, run

__all__ = ["main", "run"]
