"""`upload --dry-run`: what files would give, without a market."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from .flag_wording import as_flags
from .json_output import print_json
from .output import Output
from .reading import FileFlags, list_names
from .terminal import print_table, printable

if TYPE_CHECKING:
    import pandas as pd

    from gainmarket.shared.tables import Reading

_FLAGS = {"missing_values": "--missing-values"}


def preview(paths: list[Path], flags: FileFlags, form: Output) -> None:
    """A file that an upload would refuse is refused here too."""
    from gainmarket.shared.tables import CheckedTable

    readings = [flags.examine(path, field="file") for path in paths]
    for reading in readings:
        CheckedTable.of(reading.frame, field="file")
    files = list(zip(paths, readings, strict=True))
    if form.json:
        print_json({"files": [_record(path, reading) for path, reading in files]})
        return
    for path, reading in files:
        _print_reading(path, reading)
        print()
    print("Nothing was sent.")


def _record(path: Path, reading: "Reading") -> dict[str, Any]:
    return {
        "file": str(path),
        "time_columns": reading.time_columns,
        "name_columns": reading.name_columns,
        "timezone": _zone(reading),
        "streams": _streams(reading.frame),
        "skipped_columns": reading.skipped_columns,
        "skipped_lines": {str(line): why for line, why in reading.skipped_lines.items()},
        "doubts": reading.doubts,
    }


def _print_reading(path: Path, reading: "Reading") -> None:
    zone = _zone(reading) or "none, so UTC is assumed"
    if reading.stated_zone:
        zone += f" (the file says {reading.stated_zone!r})"
    lines = [f"File: {path}", f"Times from: {list_names(reading.time_columns)}", f"Zone: {zone}"]
    if reading.name_columns:
        lines.append(f"Names from: {list_names(reading.name_columns)}")
    lines += [f"Skipped: {item}" for item in reading.skipped() or ["nothing"]]
    lines += [f"Check: {as_flags(doubt, _FLAGS)}" for doubt in reading.doubts]
    for line in lines:
        print(printable(line))
    streams = _streams(reading.frame)
    if streams:
        print_table({heading: [row[heading] for row in streams] for heading in streams[0]})
    else:
        print("No column has a value.")


def _zone(reading: "Reading") -> str | None:
    zone = getattr(reading.frame.index, "tz", None)
    return None if zone is None else str(zone)


def _streams(frame: "pd.DataFrame") -> list[dict[str, Any]]:
    present = {str(name): column.dropna() for name, column in frame.items()}
    return [
        {
            "stream": name,
            "rows": values.index.nunique(),
            "start": values.index[0],
            "end": values.index[-1],
            "first_value": float(values.iloc[0]),
        }
        for name, values in present.items()
        if len(values)
    ]
