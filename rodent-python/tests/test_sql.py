"""Statements, parameters and Python's own tables."""

import datetime as dt
from decimal import Decimal
from pathlib import Path

import duckdb
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import rodentstore as rs


@pytest.fixture
def db(tmp_path: Path, table: rs.Table) -> rs.Connection:
    return rs.connect(tmp_path)


def values(result: rs.Result) -> list[object]:
    return result.to_arrow()[0].to_pylist()


def test_a_result_goes_to_each_library(db: rs.Connection) -> None:
    result = db.sql("SELECT id FROM points WHERE id < 3 ORDER BY id")
    assert result.schema == pa.schema({"id": pa.int64()})
    assert result.to_pylist() == [{"id": 0}, {"id": 1}, {"id": 2}]
    assert pa.table(result) == result.to_reader().read_all() == result.to_arrow()
    assert list(result.to_pandas()["id"]) == list(result.to_polars()["id"]) == [0, 1, 2]
    assert list(pl.DataFrame(result)["id"]) == [0, 1, 2]
    assert duckdb.sql("SELECT sum(id) FROM result").fetchall() == [(3,)]


@pytest.mark.parametrize(
    "value",
    [
        None,
        True,
        2**64 - 1,
        0.1,
        "'); DROP TABLE points; --",
        b"\0",
        Decimal("1.50"),
        dt.date(2020, 2, 29),
        dt.datetime(2020, 1, 1, tzinfo=dt.timezone.utc),
        pd.Timestamp("2020-01-01 00:00:00.000000001"),
        [1, 2],
    ],
)
def test_parameters_are_values(value: object) -> None:
    db = rs.connect()
    assert values(db.sql("SELECT $1", [value])) == values(db.sql("SELECT $v", {"v": value}))
    assert values(db.sql("SELECT $1", [value])) == [value]


def test_a_change_runs_at_once_and_only_once(db: rs.Connection, table: rs.Table) -> None:
    result = db.sql("INSERT INTO points VALUES ($1, 0, 0, $2)", [-1, "new"])
    assert table.count_rows("kind = 'new'") == 1
    assert values(result) == values(result) == [1]
    db.sql("UPDATE points SET kind = $1 WHERE id = $2", ["newer", -1])
    assert table.to_arrow("kind", "id < 0").to_pylist() == [{"kind": "newer"}]
    db.sql("DELETE FROM points WHERE id < $1", [10])
    db.sql("SELECT * FROM rodent_alter('points', 'DROP COLUMN y')")
    db.sql("EXPLAIN DELETE FROM points")
    assert (table.count_rows(), table.schema.names) == (1990, ["id", "x", "kind"])


def test_the_shells_statements(db: rs.Connection, tmp_path: Path) -> None:
    db.sql("CREATE TABLE few WITH (layout = 'orderby[id](T)') AS SELECT id FROM points LIMIT 5")
    few = rs.open(tmp_path / "few")
    db.sql("ALTER TABLE few ADD COLUMN note VARCHAR")
    db.sql("INSERT INTO few VALUES (-1, 'x')")
    db.sql("CREATE INDEX ON few (note)")
    db.sql("OPTIMIZE few")
    db.sql("VACUUM few")
    assert (few.count_rows(), len(few.segments())) == (6, 1)
    assert "orderby[id]" in str(db.sql("SHOW CREATE TABLE few").to_pylist())
    assert values(db.sql("SELECT count(*) FROM few VERSION AS OF 1")) == [5]
    assert "few" in db.sql("SHOW TABLES").to_arrow()["table_name"].to_pylist()
    db.sql(f"COPY few TO '{tmp_path.as_posix()}/few.parquet'")
    assert values(db.sql(f"SELECT count(*) FROM '{tmp_path.as_posix()}/few.parquet'")) == [6]
    db.sql("DROP TABLE few PURGE")
    with pytest.raises(rs.NotFoundError):
        rs.open(tmp_path / "few")


def test_a_table_from_a_query_with_parameters(db: rs.Connection, tmp_path: Path) -> None:
    query = "SELECT * FROM points WHERE id < $1"
    with pytest.raises(rs.InvalidError, match=r"\$1"):
        db.sql(f"CREATE TABLE few WITH (layout = 'rows(T)') AS {query}", [4])
    rs.write(tmp_path / "few", db.sql(query, [4]))
    assert values(db.sql("SELECT count(*) FROM few")) == [4]


def test_registered_tables(db: rs.Connection, table: rs.Table) -> None:
    db.register("wanted", pd.DataFrame({"id": [1, 2]}))
    db.register("names", pl.DataFrame({"id": [2, 3], "name": ["two", "three"]}))
    db.register("alias", table)
    sql = "SELECT name FROM alias JOIN wanted USING (id) JOIN names USING (id)"
    assert values(db.sql(sql)) == ["two"]
    db.register("wanted", pa.table({"id": [3]}).to_reader())
    assert values(db.sql(sql)) == values(db.sql(sql)) == ["three"]
    db.unregister("wanted")
    with pytest.raises(rs.RodentError, match="wanted"):
        db.sql(sql)
    with pytest.raises(rs.RodentError):
        db.unregister("points")
    assert table.count_rows() == 2000


def test_read_only_and_closed(tmp_path: Path, table: rs.Table) -> None:
    with rs.connect(tmp_path, read_only=True) as db:
        with pytest.raises(rs.InvalidError, match="read-only"):
            db.sql("DELETE FROM points")
        result = db.sql("SELECT count(*) FROM points")
    assert values(result) == [2000]
    with pytest.raises(rs.InvalidError, match="closed"):
        db.sql("SELECT 1")
