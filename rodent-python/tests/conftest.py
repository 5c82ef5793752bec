"""What the tests share: a table of points, and a way to see what a read asked of the engine."""

import random
from collections.abc import Callable
from pathlib import Path

import pyarrow as pa
import pytest

import rodentstore as rs


@pytest.fixture(scope="session")
def points() -> pa.Table:
    draw = random.Random(1)
    count = 2000
    return pa.table(
        {
            "id": range(count),
            "x": [draw.uniform(0, 100) for _ in range(count)],
            "y": [draw.uniform(0, 100) for _ in range(count)],
            "kind": [draw.choice(["bus", "cab", "tram", None]) for _ in range(count)],
        }
    )


@pytest.fixture
def table(tmp_path: Path, points: pa.Table) -> rs.Table:
    layout = "hilbert(grid[x, y](T))"
    return rs.write(tmp_path / "points", points, layout=layout, chunk_rows=100)


@pytest.fixture
def scans(table: rs.Table) -> Callable[[], list[dict]]:
    """The columns, filter and limit of each scan of `table` that has reached the engine."""
    return lambda: table._call("workload")
