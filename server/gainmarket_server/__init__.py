"""The gainmarket server. `LocalMarket` runs it inside a program; `mechanism` is its pure core."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .local import LocalMarket

__all__ = ["LocalMarket"]


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that the mechanism and the command line's help come without gRPC.
    if name == "LocalMarket":
        from .local import LocalMarket

        return LocalMarket
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
