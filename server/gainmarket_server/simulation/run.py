"""Runs the studies, and writes their figures and plots to a folder."""

import json
import math
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from gainmarket.errors import InvalidInputError

from ..forecasting.errors import choose
from ..market.rules import Rules, market_errors
from ..runtime.blas import single_threaded_blas
from .findings import Finding
from .replay import Replay
from .studies import (
    doctoring,
    fairness,
    gain,
    junk,
    looks,
    outages,
    privacy,
    recovery,
    regret,
    reissues,
    replication,
    spoiling,
    tampering,
    terms,
    truthfulness,
    wording,
)

STUDIES: dict[str, Callable[[Replay], Finding]] = {
    "gain": gain.study,
    "truthfulness": truthfulness.study,
    "regret": regret.study,
    "fairness": fairness.study,
    "replication": replication.study,
    "junk": junk.study,
    "privacy": privacy.study,
    "spoiling": spoiling.study,
    "recovery": recovery.study,
    "terms": terms.study,
    "tampering": tampering.study,
    "outages": outages.study,
    "doctoring": doctoring.study,
    "reissues": reissues.study,
    "wording": wording.study,
    "looks": looks.study,
}


def run_studies(
    replay: Replay, names: Sequence[str], folder: Path, source: str
) -> Iterator[Finding]:
    """Yields each finding, once the folder's `README.md`, `figures.json` and plots have it."""
    with market_errors():
        studies = {name: choose("only", name, STUDIES) for name in names or STUDIES}
        # A wrong setting is refused here, before any worker process is started for it.
        Rules.of(replay.settings)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "README.md").touch()
    except OSError as error:
        raise InvalidInputError(
            f"Cannot write to {folder}: {error.strerror}. Choose another folder.", field="out"
        ) from None
    rows, columns = replay.table.shape
    sections = [
        "# Measured properties\n\n"
        f"Written by `gainmarket simulate{' --quick' * replay.quick}`. {source}\n\n"
        f"The table has {columns} columns and {rows:,} rows. {len(replay.buyers)} columns buy in "
        f"turn, with labels {replay.label_age} row(s) old, and the others sell values "
        f"{replay.stream_age} row(s) old.\n"
    ]
    figures = {}
    for name, study in studies.items():
        with market_errors(), single_threaded_blas():
            finding = study(replay)
        sections.append(finding.to_markdown(_plot(finding, folder / f"{name}.png")))
        figures[name] = finding.to_json()
        (folder / "README.md").write_text("\n".join(sections), encoding="utf-8")
        (folder / "figures.json").write_text(json.dumps(_without_nan(figures), indent=1) + "\n")
        yield finding


def _plot(finding: Finding, path: Path) -> str | None:
    if finding.draw is None:
        return None
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 4), layout="constrained")
    axes = figure.add_subplot(title=finding.title)
    axes.spines[["top", "right"]].set_visible(False)
    finding.draw(axes)
    figure.savefig(path, dpi=100, metadata={"Software": None})
    return path.name


def _without_nan(value: object) -> object:
    if isinstance(value, dict):
        return {key: _without_nan(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_without_nan(item) for item in value]
    return None if isinstance(value, float) and math.isnan(value) else value
