"""Each library gets the right rows, and the engine is asked only for what is needed."""

from collections.abc import Callable
from pathlib import Path

import datafusion
import duckdb
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.dataset as ds
import pytest

import rodentstore as rs

Scans = Callable[[], list[dict]]
BOX = (pc.field("x") >= 10) & (pc.field("x") <= 30) & (pc.field("y") < 20)


def ids(rows: pa.Table) -> list[int]:
    return sorted(rows["id"].to_pylist())


def test_sql_filters(table: rs.Table, points: pa.Table) -> None:
    expected = ids(points.filter(BOX))
    assert ids(table.to_arrow("id", "x BETWEEN 10 AND 30 AND y < 20")) == expected
    bound = "x BETWEEN $west AND $east AND y < 20"
    assert ids(table.to_reader("id", bound, params={"west": 10, "east": 30}).read_all()) == expected
    assert table.count_rows("kind = $1", params=["cab' OR true --"]) == 0


def test_rows_come_in_stored_order(tmp_path: Path) -> None:
    rows = pa.table({"n": pa.arange(0, 300_000)})
    table = rs.write(tmp_path, rows, segment_rows=70_000)
    assert table.to_arrow() == rows
    assert table.to_reader().read_all() == rows
    assert table.to_arrow(limit=5) == rows.slice(0, 5)
    assert table.to_arrow(filter="n % 2 = 0 AND random() < 2") == rows.take(
        pa.arange(0, 300_000, 2)
    )
    assert table.to_polars().collect()["n"].is_sorted()
    assert table.take([299_999, 0, 0], "n")["n"].to_pylist() == [299_999, 0, 0]


def test_no_columns_and_no_rows(table: rs.Table) -> None:
    assert table.to_arrow([]).shape == (2000, 0)
    assert table.to_arrow(limit=0) == table.schema.empty_table()
    assert table.to_arrow(filter=BOX, limit=0) == table.schema.empty_table()
    assert table.take([]) == table.schema.empty_table()


def test_a_pyarrow_filter_is_pushed_down(table: rs.Table, points: pa.Table, scans: Scans) -> None:
    assert ids(table.to_arrow("id", BOX)) == ids(points.filter(BOX))
    [scan] = scans()
    assert "kind" not in scan["columns"]
    assert all(part in scan["filter"] for part in ("x >= 10", "x <= 30", "y < 20"))


def test_polars_pushes_down(table: rs.Table, points: pa.Table, scans: Scans) -> None:
    def query(frame: pl.LazyFrame) -> list[int]:
        box = pl.col("x").is_between(10, 30) & pl.col("kind").is_in(["cab", "bus"])
        return sorted(frame.filter(box).select("id").collect()["id"])

    assert query(table.to_polars()) == query(pl.from_arrow(points).lazy())
    [scan] = scans()
    assert "y" not in scan["columns"]
    assert all(part in scan["filter"] for part in ("x >= 10", "x <= 30", "'cab'"))
    assert " < " not in scan["filter"], "a range needs no clause for NaN"


def test_polars_limits(table: rs.Table, scans: Scans) -> None:
    lazy = table.to_polars()
    first = lazy.head(7).collect()
    assert [scan["row_limit"] for scan in scans()] == [7]
    eager, far = lazy.collect(), pl.col("id") > 1000
    assert first.equals(eager.head(7))
    assert lazy.head(50).filter(far).collect().equals(eager.head(50).filter(far))
    assert lazy.filter(far).head(50).collect().equals(eager.filter(far).head(50))
    assert lazy.select(pl.len()).collect().item() == 2000
    assert lazy.filter(pl.col("id") < 0).collect().schema == eager.schema
    assert lazy.join(lazy, on="id").collect(engine="streaming").height == 2000


def test_duckdb_pushes_down(table: rs.Table, points: pa.Table, scans: Scans) -> None:
    db = duckdb.connect()
    db.register("box", table.to_dataset("x BETWEEN $1 AND $2 -- a comment", params=[10, 30]))
    found = db.sql("SELECT id FROM box WHERE y < 20 ORDER BY id").fetchall()
    assert [id for (id,) in found] == ids(points.filter(BOX))
    scan = max(scans(), key=lambda scan: len(scan["filter"] or ""))
    assert "kind" not in scan["columns"]
    assert all(part in scan["filter"] for part in ("x >= 10", "y < 20"))
    assert db.sql("SELECT count(*) FROM box a JOIN box b USING (id)").fetchall() == (
        db.sql("SELECT count(*) FROM box").fetchall()
    )


def test_a_dataset_has_pyarrows_methods(table: rs.Table, points: pa.Table, tmp_path: Path) -> None:
    dataset, expected = table.to_dataset(), points.filter(BOX)
    assert dataset.filter(BOX).sort_by("id").to_table() == expected
    assert dataset.count_rows(BOX) == table.to_dataset(BOX).count_rows() == len(expected)
    assert ids(dataset.to_table({"id": pc.field("id") * 2}, BOX)) == [2 * n for n in ids(expected)]
    assert dataset.head(3) == dataset.take([0, 1, 2]) == table.to_arrow(limit=3)
    assert dataset.filter(BOX).join(dataset, "id", right_suffix="2").count_rows() == len(expected)
    [fragment] = dataset.get_fragments()
    assert ids(fragment.to_table(filter=BOX)) == ids(expected)
    assert ds.dataset([dataset, dataset]).count_rows() == 4000
    ds.write_dataset(dataset.filter(BOX), tmp_path / "out", format="parquet")
    assert ids(ds.dataset(tmp_path / "out").to_table()) == ids(expected)
    with pytest.raises(OSError, match="cannot scan a RodentStore dataset by itself"):
        ds.Scanner.from_dataset(dataset).to_table()


def test_datafusion_reads_through_its_ffi(table: rs.Table, points: pa.Table) -> None:
    ctx = datafusion.SessionContext()
    ctx.register_table("points", table)
    ctx.register_udf(datafusion.udf(pc.negate, [pa.int64()], pa.int64(), "immutable", "minus"))
    del table
    box = "SELECT id FROM points WHERE x BETWEEN 10 AND 30 AND y < 20"
    assert ids(ctx.sql(box).to_arrow_table()) == ids(points.filter(BOX))
    plan = str(ctx.sql(f"EXPLAIN {box}").to_pydict())
    assert "full_filters" in plan and "FilterExec" not in plan
    for sql, expected in {
        "SELECT id FROM points WHERE minus(id) > -2": [0, 1],
        "SELECT id FROM points ORDER BY id DESC LIMIT 2": [1998, 1999],
        "SELECT count(*) AS id FROM points a JOIN points b USING (id) WHERE abs(b.id) < 9": [9],
    }.items():
        assert ids(ctx.sql(sql).to_arrow_table()) == expected


def test_datafusion_and_polars_read_a_dataset(table: rs.Table, points: pa.Table) -> None:
    ctx = datafusion.SessionContext()
    ctx.register_dataset("points", table.to_dataset())
    assert ids(ctx.sql("SELECT id FROM points WHERE id < 3").to_arrow_table()) == [0, 1, 2]
    assert (
        pl.scan_pyarrow_dataset(table.to_dataset()).filter(pl.col("id") < 3).collect().height == 3
    )


def test_a_table_from_polars_is_filtered_by_every_library(tmp_path: Path) -> None:
    size = pl.Series(["S", "L"], dtype=pl.Enum(["S", "M", "L"]))
    frame = pl.DataFrame({"s": ["a", "b"], "size": size, "deep": [[{"s": "x"}], []]})
    table, is_b = rs.write(tmp_path, frame), pc.field("s") == "b"
    assert table.to_polars().collect().equals(frame)
    assert table.to_polars().filter(pl.col("size") > "M").collect().equals(frame[1:])
    assert table.to_arrow(filter=is_b) == table.to_arrow(filter="s = 'b'")
    assert table.to_reader("s", pc.field("size") == "L").read_all().to_pydict() == {"s": ["b"]}
    assert table.count_rows(is_b) == table.to_dataset().count_rows(is_b) == 1
    assert list(table.to_pandas()["size"]) == ["S", "L"]
    table._call("forget_workload")
    found = duckdb.connect().from_arrow(table.to_dataset()).filter("s = 'a'").fetchall()
    assert found == [("a", "S", [{"s": "x"}])]
    assert any("'a'" in (scan["filter"] or "") for scan in table._call("workload"))
