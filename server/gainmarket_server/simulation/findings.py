"""What a study finds, and how that is written down."""

import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd


@dataclass(frozen=True)
class Check:
    """A measured figure against its target, which is a ceiling unless `at_least`."""

    name: str
    measured: float
    target: float
    at_least: bool = False

    @property
    def holds(self) -> bool:
        return bool(self.measured >= self.target if self.at_least else self.measured <= self.target)


@dataclass(frozen=True)
class Finding:
    """One study's result. `draw` plots it on matplotlib axes, unless there is nothing to show."""

    title: str
    method: str
    tables: Sequence[pd.DataFrame]
    draw: Callable[[Any], object] | None
    checks: Sequence[Check] = field(default_factory=tuple)

    def to_markdown(self, image: str | None) -> str:
        parts = [f"## {self.title}", textwrap.fill(self.method, 100)]
        if self.checks:
            rows = {
                check.name: [
                    check.measured,
                    f"{'≥' if check.at_least else '≤'} {check.target:.3g}",
                    "yes" if check.holds else "NO",
                ]
                for check in self.checks
            }
            checks = pd.DataFrame.from_dict(rows, "index", columns=["measured", "target", "met"])
            parts.append(_markdown_table(checks.rename_axis("figure")))
        parts += map(_markdown_table, self.tables)
        return "\n\n".join([*parts, *([f"![{self.title}]({image})"] if image else [])]) + "\n"

    def to_json(self) -> dict[str, Any]:
        return {
            "checks": [{**vars(check), "holds": check.holds} for check in self.checks],
            "tables": [table.reset_index().to_dict("records") for table in self.tables],
        }


def _markdown_table(table: pd.DataFrame) -> str:
    flat = table.reset_index()
    rows: list[Any] = [flat.columns, ["---"] * flat.shape[1], *flat.itertuples(index=False)]
    return "\n".join(f"| {' | '.join(map(_cell, row))} |" for row in rows)


def _cell(value: object) -> str:
    if not isinstance(value, float):
        return str(value).replace("|", "\\|")
    if pd.isna(value):
        return "–"
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value + 0.0:.3g}"
