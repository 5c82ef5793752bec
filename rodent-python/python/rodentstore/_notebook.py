"""A table as a notebook shows it."""

from __future__ import annotations

import subprocess
import sys
import tempfile
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pyarrow as pa

# Showing a table must not hang a notebook, or make its file huge.
MOST_SECONDS = 10
MOST_PAGE_BYTES = 4 << 20
MOST_COLUMNS = 100


def page(location: str, version: dict[str, Any], schema: pa.Schema) -> str:
    """The layout and the columns and, for a table on this machine, the page with its map."""
    fields = list(schema)
    rows = "".join(
        f"<tr><td>{escape(field.name)}</td><td>{escape(str(field.type))}</td></tr>"
        for field in fields[:MOST_COLUMNS]
    )
    if len(fields) > MOST_COLUMNS:
        rows += f"<tr><td colspan=2>and {len(fields) - MOST_COLUMNS} more</td></tr>"
    html = (
        f"<p><b>{escape(location)}</b>, version {version['version']}: "
        f"{version['rows']:,} rows in {version['bytes']:,} bytes</p>"
        f"<pre>{escape(version['layout'])}</pre>"
        f"<table><tr><th>column</th><th>type</th></tr>{rows}</table>"
    )
    if location.startswith("file:") and (inspection := _inspect(location, version["version"])):
        html += (
            f'<iframe sandbox srcdoc="{escape(inspection)}" '
            'style="width:100%;height:600px;border:0"></iframe>'
        )
    return f"<div>{html}</div>"


def _inspect(location: str, version: int) -> str | None:
    """`rodent inspect --html`, in its own process, since the command takes over signals."""
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "table.html")
        command = ["inspect", location, "--at", str(version), "--html", str(file)]
        try:
            subprocess.run(
                [sys.executable, "-m", "rodentstore", *command],
                cwd=folder,
                stdin=subprocess.DEVNULL,
                capture_output=True,
                timeout=MOST_SECONDS,
                check=True,
            )
        except (OSError, subprocess.SubprocessError):
            return None
        return file.read_text("utf-8") if file.stat().st_size <= MOST_PAGE_BYTES else None
