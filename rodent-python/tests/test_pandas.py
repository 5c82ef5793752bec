"""pandas and GeoPandas get back the frames that they wrote."""

from pathlib import Path

import geopandas
import geopandas.testing
import pandas as pd
import pyarrow as pa
import pytest
import shapely
from pandas.testing import assert_frame_equal

import rodentstore as rs

FRAME = pd.DataFrame(
    {
        "n": [3, 1, 2],
        "float": [0.5, float("nan"), 2.0],
        "nullable": pd.array([1, None, 2**62], "Int64"),
        "flag": pd.array([True, None, False], "boolean"),
        "text": ["a", None, "é"],
        "size": pd.Categorical(["S", None, "L"], ["S", "M", "L"], ordered=True),
        "code": pd.Categorical([30, 10, 10]),
        "bin": pd.cut([1, 5, 9], [0, 3, 6, 9, 12]),
        "zoned": pd.date_range("2020-03-28", periods=3, tz="Europe/Zurich", unit="ns"),
        "span": pd.to_timedelta([1, 2, None], unit="s"),
        "month": pd.period_range("2020-01", periods=3, freq="M"),
    }
)


@pytest.mark.parametrize(
    "frame",
    [
        FRAME,
        FRAME.iloc[:0],
        FRAME.iloc[1:],
        FRAME.set_index("zoned"),
        FRAME.set_index(["size", "n"]),
        FRAME.set_index("n", drop=False),
        FRAME.rename_axis("row"),
        pd.DataFrame([[1, 2], [3, 4]]),
    ],
)
def test_round_trip(tmp_path: Path, frame: pd.DataFrame) -> None:
    assert_frame_equal(rs.write(tmp_path, frame).to_pandas(), frame, check_freq=False)


def test_labels_stay_with_their_rows_under_a_layout_and_a_filter(tmp_path: Path) -> None:
    frame = FRAME.set_axis(pd.RangeIndex(10, 13))
    table = rs.write(tmp_path, frame, layout="orderby[n](T)")
    assert_frame_equal(table.to_pandas(), frame.sort_values("n"))
    assert_frame_equal(table.to_pandas(["size"], "n = 2"), frame.loc[[12], ["size"]])
    assert_frame_equal(table.to_pandas(["size"], "n > 9"), frame.loc[[], ["size"]])


def test_a_slice_appends_to_a_table_without_an_index(tmp_path: Path) -> None:
    table = rs.write(tmp_path, FRAME.iloc[:1])
    rs.write(tmp_path, FRAME.iloc[1:2], mode="append")
    table.append(FRAME.iloc[2:])
    assert_frame_equal(table.to_pandas(), FRAME)


def test_appended_categories_follow_the_first_ones(tmp_path: Path) -> None:
    table = rs.write(tmp_path, pd.DataFrame({"c": pd.Categorical(["z"], ["z", "unused"])}))
    more = [f"v{n:03}" for n in range(300)]
    table.append(pd.DataFrame({"c": pd.Categorical(more[::-1])}))
    read = table.to_pandas()["c"]
    assert list(read.cat.categories) == ["z", "unused", *more]
    assert list(read) == ["z", *more[::-1]]


def test_a_frame_is_still_read_after_its_columns_change(tmp_path: Path) -> None:
    table = rs.write(tmp_path, pd.DataFrame({"a": pd.array([1], "Int8"), "b": [2]}, index=["x"]))
    table.alter("ALTER COLUMN a TYPE BIGINT")
    table.alter("RENAME COLUMN b TO c")
    table.append(pd.DataFrame({"a": [1000], "c": [3]}, index=["y"]))
    assert table.to_pandas().to_dict("index") == {"x": {"a": 1, "c": 2}, "y": {"a": 1000, "c": 3}}


def test_a_mixed_column_is_named(tmp_path: Path) -> None:
    with pytest.raises(rs.InvalidError, match="mixed"):
        rs.write(tmp_path, pd.DataFrame({"mixed": [1, "one"]}))


def places() -> geopandas.GeoDataFrame:
    shapes = [shapely.Point(1, 2), None, shapely.box(5, 5, 6, 6)]
    frame = pd.DataFrame({"kind": pd.Categorical(["b", "a", "b"])}, pd.Index([7, 8, 9], name="id"))
    frame["centre"] = geopandas.GeoSeries(shapely.centroid(shapes), frame.index, crs=4326)
    frame["shape"] = geopandas.GeoSeries(shapes, frame.index, crs=2056)
    return geopandas.GeoDataFrame(frame, geometry="shape")


def test_geometry_comes_back_with_its_crs(tmp_path: Path) -> None:
    table = rs.write(tmp_path, places())
    read = table.to_pandas()
    geopandas.testing.assert_geodataframe_equal(read, places())
    assert (read.crs.to_epsg(), read["centre"].crs.to_epsg()) == (2056, 4326)
    assert type(table.to_pandas(["kind"])) is pd.DataFrame
    assert table.to_polars().collect().height == 3


def test_spatial_layouts_filters_and_queries(tmp_path: Path) -> None:
    table = rs.write(tmp_path / "places", places(), layout="hilbert(grid[shape](T))")
    inside = "ST_Intersects(shape, ST_MakeEnvelope(0, 0, 3, 3))"
    assert list(table.to_pandas(filter=inside).index) == [7]
    found = rs.connect(tmp_path).sql(f"SELECT shape FROM places WHERE {inside}").to_pandas()
    assert (list(found.geometry), found.crs.to_epsg()) == ([shapely.Point(1, 2)], 2056)


def test_geoparquet_loads(tmp_path: Path) -> None:
    places().to_parquet(tmp_path / "places.parquet")
    rs.load(tmp_path / "places.parquet", tmp_path / "places")
    assert rs.open(tmp_path / "places").to_pandas()["shape"].crs.to_epsg() == 2056


def test_options_reach_pyarrow(tmp_path: Path) -> None:
    read = rs.write(tmp_path, {"n": [1, None]}).to_pandas(types_mapper=pd.ArrowDtype)
    assert read["n"].dtype == pd.ArrowDtype(pa.int64())
