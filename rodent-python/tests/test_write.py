"""Rows go in from any source, and come back as they were."""

import datetime as dt
import sqlite3
from collections.abc import Callable, Iterator
from decimal import Decimal
from pathlib import Path

import duckdb
import polars as pl
import pyarrow as pa
import pyarrow.dataset as ds
import pytest

import rodentstore as rs

ROWS = pa.table({"a": [3, 1, 2], "b": [0.5, None, 2.5]})


def test_arrow_types_and_metadata_survive(tmp_path: Path) -> None:
    columns = {
        "u64": pa.array([0, 2**64 - 1, None, 7], pa.uint64()),
        "f32": pa.array([1.5, None, -0.0, 3], pa.float32()),
        "flag": [True, None, False, True],
        "text": ["", "é", None, "x" * 100],
        "view": pa.array(["a", None, "a long string, stored apart", ""], pa.string_view()),
        "bytes": [b"\0", None, b"", b"\xff"],
        "decimal": pa.array([Decimal("1.25"), None, Decimal("-9.99"), 0], pa.decimal128(5, 2)),
        "day": [dt.date(2020, 1, 1), None, dt.date(1, 1, 1), dt.date(9999, 1, 1)],
        "zoned": pa.array([1, 2, None, 4], pa.timestamp("ns", "Asia/Tokyo")),
        "list": [[1], [], None, [2, None]],
        "pair": pa.array([[1, 2], [3, 4], None, [5, 6]], pa.list_(pa.int8(), 2)),
        "struct": [{"p": 1, "q": {"r": "s"}}, None, {"p": None, "q": None}, {"p": 4, "q": {}}],
        "map": pa.array([[("k", 1)], [], None, [("l", 2)]], pa.map_(pa.string(), pa.int32())),
        "uuid": pa.array([b"0" * 16, None, b"1" * 16, b"2" * 16], pa.uuid()),
        "nothing": pa.nulls(4),
    }
    rows = pa.table(columns, metadata={"origin": "a test"})
    for name, given in {"whole": rows, "sliced": rows.slice(1), "empty": rows.slice(0, 0)}.items():
        table = rs.write(tmp_path / name, given)
        for read in (table.to_arrow(), table.to_reader().read_all(), pa.table(table)):
            read.validate(full=True)
            assert read.equals(given)
            assert read.schema.metadata == given.schema.metadata


@pytest.mark.parametrize(
    "source",
    [
        lambda: ROWS.to_batches()[0],
        ROWS.to_reader,
        ROWS.to_pydict,
        ROWS.to_pandas,
        lambda: iter(ROWS.to_batches(1)),
        lambda: (ROWS.to_pandas()[n : n + 1] for n in range(3)),
        lambda: ds.dataset(ROWS),
        lambda: pl.from_arrow(ROWS),
        lambda: pl.from_arrow(ROWS).lazy(),
        lambda: duckdb.connect().from_arrow(ROWS),
        lambda: rs.connect().sql("SELECT * FROM (VALUES (3, 0.5), (1, NULL), (2, 2.5)) v(a, b)"),
    ],
)
def test_sources(tmp_path: Path, source: Callable[[], object]) -> None:
    assert rs.write(tmp_path, source()).to_arrow().to_pydict() == ROWS.to_pydict()


def test_modes(tmp_path: Path) -> None:
    table = rs.write(tmp_path, ROWS, layout="orderby[a](T)")
    assert table.to_arrow()["a"].to_pylist() == [1, 2, 3]
    with pytest.raises(rs.InvalidError, match="already"):
        rs.write(tmp_path, ROWS)
    assert rs.write(tmp_path, ROWS, mode="append").count_rows() == 6
    rs.write(tmp_path, {"a": ["new"]}, mode="overwrite")
    assert table.to_arrow().to_pydict() == {"a": ["new"]}


def test_evolve(tmp_path: Path) -> None:
    table = rs.write(tmp_path, {"a": pa.array([1], pa.int32())})
    wider = {"a": [2**40], "note": ["new"]}
    with pytest.raises(rs.InvalidError, match="evolve"):
        table.append(wider)
    assert table.append(wider, evolve=True) == 1
    assert table.to_arrow().to_pydict() == {"a": [1, 2**40], "note": [None, "new"]}


def test_options_have_their_names_in_sql(tmp_path: Path) -> None:
    assert len(rs.write(tmp_path / "a", ROWS, segment_rows=1).segments()) == 3
    assert rs.write(tmp_path / "b", ROWS, maintenance="auto").count_rows() == 3
    with pytest.raises(rs.InvalidError, match=r"did you mean `rodent\.chunk_rows`"):
        rs.write(tmp_path / "c", ROWS, chunk_row=5)


def test_a_failing_source_commits_nothing_and_its_exception_comes_back(tmp_path: Path) -> None:
    def parts() -> Iterator[pa.Table]:
        yield ROWS
        yield ROWS
        raise ZeroDivisionError

    table = rs.write(tmp_path, ROWS)
    with pytest.raises(ZeroDivisionError):
        table.append(parts())
    with pytest.raises(rs.InvalidError, match="part 2 has the columns"):
        table.append([ROWS, {"a": ["text"]}])
    assert (table.count_rows(), len(table.history())) == (3, 1)


def test_a_source_is_read_on_the_callers_thread(tmp_path: Path) -> None:
    cursor = sqlite3.connect(":memory:").execute("VALUES (1), (2), (3)")
    assert rs.write(tmp_path, ({"n": row} for row in cursor)).count_rows() == 3


def test_a_stream_is_not_held_in_memory(tmp_path: Path) -> None:
    before, held = pa.total_allocated_bytes(), []

    def parts() -> Iterator[dict]:
        for n in range(64):
            held.append(pa.total_allocated_bytes() - before)
            yield {"blob": pa.repeat(bytes([n]) * 1024, 1024)}

    assert rs.write(tmp_path, parts(), memory_limit=16 << 20).count_rows() == 64 * 1024
    assert max(held) < 32 << 20


def test_progress(tmp_path: Path, capsys: pytest.CaptureFixture[str]) -> None:
    told: list[rs.Progress] = []
    table = rs.write(tmp_path, pa.concat_tables([ROWS, ROWS]), progress=told.append)
    assert [step[:3] for step in told[:2]] == [("reading", 3, 6), ("reading", 6, 6)]
    assert told[-1] == ("done", 6, 6, "rows")
    table.append(ROWS, progress=True)
    assert "done: 3 of 3 rows" in capsys.readouterr().err


def test_load(tmp_path: Path) -> None:
    for n in (1, 2):
        (tmp_path / f"{n}.csv").write_text(f"Day;Zip;Unit Price\n03/04/2020;{n};2,75\n")
    told: list[rs.Progress] = []
    with pytest.warns(rs.LoadWarning) as notes:
        report = rs.load(
            tmp_path / "*.csv",
            tmp_path / "sales",
            layout="orderby[zip DESC](T)",
            date_order="dmy",
            types={"zip": "text"},
            progress=told.append,
        )
    assert report == (2, 2, True, [str(note.message) for note in notes])
    assert told[-1].stage == "done"
    first = rs.open(tmp_path / "sales").to_arrow().to_pylist()[0]
    assert first == {"day": dt.date(2020, 4, 3), "zip": "2", "unit_price": 2.75}
    with pytest.raises(rs.InvalidError, match="date_order"):
        rs.load(tmp_path / "1.csv", tmp_path / "other", date_order="backwards")
    with pytest.raises(rs.NotFoundError):
        rs.load(tmp_path / "missing.csv", tmp_path / "other")
