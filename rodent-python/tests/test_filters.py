"""A filter that is pushed down keeps the rows that its own library would, on awkward values too."""

import datetime as dt
import operator
import random
from collections.abc import Callable
from typing import Any

import duckdb
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
import pytest

import rodentstore as rs

NAN, INF = float("nan"), float("inf")
FLOATS = [NAN, -NAN, INF, -INF, 0.0, -0.0, 0.1, 1.0, -2.5]
TIMES = [dt.datetime(2020, 1, day, microsecond=day, tzinfo=dt.timezone.utc) for day in (1, 2, 3)]
COLUMNS: dict[str, tuple[pa.DataType, list[Any]]] = {
    "f64": (pa.float64(), FLOATS),
    "f32": (pa.float32(), FLOATS),
    "i8": (pa.int8(), [-128, 0, 1, 127]),
    "u64": (pa.uint64(), [0, 1, 2**53 + 1]),
    'Odd "name".x': (pa.string(), ["", "a", "a%", "ab", "it's", "é"]),
    "category": (pa.dictionary(pa.int32(), pa.string()), ["z", "a", "m"]),
    "flag": (pa.bool_(), [True, False]),
    "day": (pa.date32(), [time.date() for time in TIMES]),
    "time": (pa.timestamp("us", "UTC"), TIMES),
}
# Constants that the column's own type cannot hold.
FOREIGN = {"i8": [1000, 0.5], "f64": [1], "f32": [1e300], "u64": [-1]}
COMPARISONS = [operator.eq, operator.ne, operator.lt, operator.le, operator.gt, operator.ge]


@pytest.fixture(scope="module")
def rows() -> pa.Table:
    draw, count = random.Random(2), 120
    columns = {
        name: pa.array(draw.choices([*values, None], k=count), type)
        for name, (type, values) in COLUMNS.items()
    }
    return pa.table({"id": range(count), **columns})


@pytest.fixture(scope="module")
def stored(tmp_path_factory: pytest.TempPathFactory, rows: pa.Table) -> rs.Table:
    folder = tmp_path_factory.mktemp("filters")
    return rs.write(folder, rows, layout="orderby[f64](T)", chunk_rows=10)


def expression(draw: random.Random, column: Callable[[str], Any], depth: int) -> Any:
    """The operators are spelled alike in pyarrow and in Polars."""
    if depth and draw.random() < 0.8:
        left, right = (expression(draw, column, depth - 1) for _ in range(2))
        return draw.choice([left & right, left | right, ~(left & right), ~left])
    name = draw.choice([*COLUMNS, "f64", "f64", "f32"])
    values, field = COLUMNS[name][1], column(name)
    match draw.randrange(8):
        case 0:
            return field.is_null()
        case 1:
            listed = draw.choices([*values, None], k=2)
            return field.isin(listed) if column is pc.field else field.is_in(listed)
        case 2 if name in FOREIGN:
            return draw.choice(COMPARISONS)(field, draw.choice(FOREIGN[name]))
    return draw.choice(COMPARISONS)(field, draw.choice(values))


def test_random_pyarrow_expressions(stored: rs.Table, rows: pa.Table) -> None:
    draw, checked = random.Random(3), 0
    for _ in range(150):
        filter = expression(draw, pc.field, draw.randrange(3))
        try:
            expected = rows.filter(filter)["id"].to_pylist()
        except pa.ArrowException:
            continue
        assert sorted(stored.to_arrow("id", filter)["id"].to_pylist()) == expected, filter
        checked += 1
    assert checked > 100


def test_random_polars_expressions(stored: rs.Table, rows: pa.Table) -> None:
    draw, checked, frame, lazy = random.Random(4), 0, pl.from_arrow(rows), stored.to_polars()
    for _ in range(150):
        filter = expression(draw, pl.col, draw.randrange(3))
        try:
            expected = frame.filter(filter)["id"].to_list()
        except pl.exceptions.PolarsError:
            continue
        assert sorted(lazy.filter(filter).select("id").collect()["id"]) == expected, filter
        checked += 1
    assert checked > 100


@pytest.mark.parametrize(
    "condition",
    [
        "i8 > 0 AND day <= DATE '2020-01-02'",
        "i8 IN (0, 127) OR i8 IS NULL",
        "f64 < 1 AND flag",
        "f64 > 0 AND f32 <> 1",
        "category = 'm' AND u64 = 9007199254740993",
        "time > TIMESTAMPTZ '2020-01-02 00:00:00+00'",
        "id IN (SELECT 7 UNION SELECT 70)",
    ],
)
def test_duckdb_conditions(stored: rs.Table, rows: pa.Table, condition: str) -> None:
    db = duckdb.connect()
    db.from_arrow(rows).create("own")
    db.register("ours", stored.to_dataset())
    own, ours = (
        db.sql(f"SELECT id FROM {name} WHERE {condition} ORDER BY id").fetchall()
        for name in ("own", "ours")
    )
    assert ours == own != []


def test_what_cannot_be_translated_is_still_applied(table: rs.Table, points: pa.Table) -> None:
    x, kind = pc.field("x"), pc.field("kind")
    for filter in (
        (pc.utf8_length(kind) == 4) & (x < 50),
        (x < 10) | (x > pc.field("y")),
        pc.field(0) < 5,
        pc.field("id").isin(range(100, 1900)),
        pc.starts_with(kind, "t"),
    ):
        expected = points.filter(filter).select(["y", "id"])
        assert table.to_arrow(["y", "id"], filter).sort_by("id") == expected
        assert table.count_rows(filter) == len(expected)
        assert table.to_arrow("id", filter, 3) == table.to_arrow("id", filter).slice(0, 3)


def test_fields_of_structs(tmp_path_factory: pytest.TempPathFactory) -> None:
    ships = [{"it's": {"zip": 1}}, {"it's": {"zip": 2}}, {"it's": None}, None]
    table = rs.write(tmp_path_factory.mktemp("nested"), {"id": range(4), "ship": ships})
    zip = pc.field("ship", "it's", "zip")
    assert table.to_arrow("id", zip > 1)["id"].to_pylist() == [1]
    assert table.to_arrow("id", zip.is_null())["id"].to_pylist() == [2, 3]
    zip = pl.col("ship").struct.field("it's").struct.field("zip")
    assert table.to_polars().filter(zip > 1).collect()["id"].to_list() == [1]
