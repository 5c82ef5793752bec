"""DuckDB, SedonaDB and Shapely for the suite `spatial`.

Each holds the suite's tables in the way that suits it best. A table has a `geometry` and an integer
`value`, and the suite compares counts and sums of values, or distances.
"""

import importlib.util
import json
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, Protocol

import numpy as np
import pyarrow.parquet as pq
import shapely
from protocol import serve, timed

# The extension on PyPI is built for an older DuckDB than the other suites use, so the two of them
# are installed into this folder of the environment. See requirements.txt.
sys.path.insert(0, str(Path(sys.prefix) / "duckdb-spatial"))

Rows = list[list[float]]
NEIGHBOURS = 10


def quoted(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"


def square(x: float, y: float, radius: float) -> str:
    return str(shapely.box(x - radius, y - radius, x + radius, y + radius).wkt)


class Peer(Protocol):
    def attach(self, table: str, file: str) -> None:
        """Names the rows of a Hilbert-sorted GeoParquet file."""

    def window(self, table: str, wkt: str) -> Rows:
        """The count and the sum of the rows that intersect a polygon."""

    def nearest(self, table: str, x: float, y: float, among: str | None = None) -> Rows:
        """The least distances to a point, of all rows or of those that intersect a polygon."""

    def join(self, polygons: str, points: str) -> Rows:
        """The count of pairs of a polygon and a point inside it, and the sums of their values."""


class Sql:
    """The queries, for the peers that have SQL."""

    def fetch(self, sql: str) -> Rows:
        raise NotImplementedError

    def literal(self, wkt: str) -> str:
        return f"ST_GeomFromText('{wkt}')"

    def window(self, table: str, wkt: str, also: str = "true") -> Rows:
        inside = f"{also} AND ST_Intersects(geometry, {self.literal(wkt)})"
        return self.fetch(f"SELECT count(*), coalesce(sum(value), 0) FROM {table} WHERE {inside}")

    def nearest(self, table: str, x: float, y: float, among: str | None = None) -> Rows:
        where = f"WHERE ST_Intersects(geometry, {self.literal(among)})" if among else ""
        distance = f"ST_Distance(geometry, {self.literal(f'POINT({x} {y})')})"
        return self.fetch(
            f"SELECT {distance} AS d FROM {table} {where} ORDER BY d LIMIT {NEIGHBOURS}"
        )

    def join(self, polygons: str, points: str) -> Rows:
        return self.fetch(
            "SELECT count(*), coalesce(sum(a.value), 0), coalesce(sum(b.value), 0) "
            f"FROM {polygons} a JOIN {points} b ON ST_Contains(a.geometry, b.geometry)"
        )


def connect_duckdb(path: str = ":memory:", **config: Any) -> Any:
    import duckdb

    db = duckdb.connect(path, config=config)
    db.execute("SET enable_progress_bar = false")
    package = importlib.util.find_spec("duckdb_extension_spatial")
    if package is None or package.origin is None:
        raise ImportError("install duckdb-extension-spatial as benches/requirements.txt says")
    extension = next(Path(package.origin).parent.rglob("spatial.duckdb_extension"))
    db.execute(f"LOAD {quoted(str(extension))}")
    return db


class DuckDb(Sql):
    """Tables in its own format, each with an R-tree."""

    def __init__(self) -> None:
        self.db = connect_duckdb()
        self.schemas: list[str] = []
        self.ways: dict[tuple[str, str], list[str]] = {}

    def attach(self, table: str, file: str) -> None:
        def store(path: str) -> None:
            # The newest format splits geometry into coordinates, with a box for each row group.
            # That suits points, but makes polygons several times slower to fetch.
            column = json.loads(pq.read_schema(file).metadata[b"geo"])["columns"]["geometry"]
            has_points = column["geometry_types"] == ["Point"]
            config = {"storage_compatibility_version": "latest"} if has_points else {}
            with connect_duckdb(path, **config) as db:
                columns = "value, geometry::GEOMETRY AS geometry"
                db.read_parquet(file).project(columns).create(table)
                db.execute(f"CREATE INDEX boxes ON {table} USING RTREE (geometry)")

        self.db.execute(f"ATTACH {quoted(made(f'{file}.duckdb', store))} AS {table}_db (READ_ONLY)")
        self.schemas.append(f"{table}_db.main")
        self.db.execute(f"SET search_path = '{','.join(self.schemas)}'")

    def quickest_window(self, table: str, wkt: str) -> tuple[float, Rows]:
        """Tries the R-tree and a scan of the matching row groups, and keeps to the better."""
        ways = self.ways.get((table, wkt), ["true", f"geometry && {self.literal(wkt)}"])
        best, way = min((timed(partial(self.window, table, wkt, way)), way) for way in ways)
        # The first try may have had to load blocks, so the second decides.
        self.ways[table, wkt] = [way] if (table, wkt) in self.ways else ways
        return best

    def fetch(self, sql: str) -> Rows:
        return [[float(cell) for cell in row] for row in self.db.execute(sql).fetchall()]


class SedonaDb(Sql):
    """The GeoParquet files themselves, whose row groups it prunes by their boxes."""

    def __init__(self) -> None:
        import sedonadb

        self.db = sedonadb.connect()

    def attach(self, table: str, file: str) -> None:
        self.db.read_parquet(file).to_view(table)

    def literal(self, wkt: str) -> str:
        return f"ST_GeomFromText('{wkt}', 'OGC:CRS84')"

    def fetch(self, sql: str) -> Rows:
        columns = [column.to_pylist() for column in self.db.sql(sql).to_arrow_table().columns]
        return [[float(cell) for cell in row] for row in zip(*columns, strict=True)]


class Shapely:
    """GEOS objects in memory, with an STRtree that is built beforehand."""

    def __init__(self) -> None:
        self.trees: dict[str, shapely.STRtree] = {}
        self.values: dict[str, Any] = {}

    def attach(self, table: str, file: str) -> None:
        rows = pq.read_table(file, columns=["value", "geometry"])
        self.values[table] = rows["value"].to_numpy()
        shapes = [
            shapely.from_wkb(wkb.to_numpy(zero_copy_only=False)) for wkb in rows["geometry"].chunks
        ]
        self.trees[table] = shapely.STRtree(np.concatenate(shapes))

    def window(self, table: str, wkt: str) -> Rows:
        found = self.trees[table].query(shapely.from_wkt(wkt), predicate="intersects")
        return [[len(found), float(self.values[table][found].sum())]]

    def nearest(self, table: str, x: float, y: float, among: str | None = None) -> Rows:
        tree = self.trees[table]
        shapes = tree.geometries[tree.query(shapely.from_wkt(among))] if among else tree.geometries
        distances = shapely.distance(shapes, shapely.Point(x, y))
        if len(distances) > NEIGHBOURS:
            distances = np.partition(distances, NEIGHBOURS)[:NEIGHBOURS]
        return [[distance] for distance in sorted(distances.tolist())]

    def join(self, polygons: str, points: str) -> Rows:
        outer, inner = self.trees[points].query(
            self.trees[polygons].geometries, predicate="contains"
        )
        return [
            [
                len(outer),
                float(self.values[polygons][outer].sum()),
                float(self.values[points][inner].sum()),
            ]
        ]


def made(path: str, make: Callable[[str], None]) -> str:
    """Has `make` write a file, unless an earlier run has left it whole."""
    if not Path(path).exists():
        unfinished = Path(f"{path}.part")
        unfinished.unlink(missing_ok=True)
        make(str(unfinished))
        unfinished.rename(path)
    return path


def nearest_by_windows(peer: Peer, table: str, x: float, y: float, radius: float) -> Rows:
    """No peer's index serves `ORDER BY` a distance, so an expert searches ever larger squares."""
    while True:
        rows = peer.nearest(table, x, y, square(x, y, radius))
        if (len(rows) == NEIGHBOURS and rows[-1][0] <= radius) or radius > 360:
            return rows
        radius = rows[-1][0] * 1.001 if len(rows) == NEIGHBOURS else radius * 4


class Peers:
    def __init__(self) -> None:
        self.peers: dict[str, Peer] = {}

    def start(self, peer: str) -> None:
        kinds: dict[str, Callable[[], Peer]] = {
            "DuckDB": DuckDb,
            "SedonaDB": SedonaDb,
            "Shapely": Shapely,
        }
        self.peers[peer] = kinds[peer]()

    def sort(
        self,
        source: str,
        value: str,
        geometry: str,
        group_rows: int,
        extent: list[float],
        path: str,
    ) -> None:
        """Writes GeoParquet in Hilbert order, from SQL expressions of a Parquet file's columns."""
        columns = f"{value}::BIGINT AS value, {geometry}::GEOMETRY AS geometry"
        rows = f"SELECT {columns} FROM read_parquet({quoted(source)})"
        south, north, west, east = extent
        order = (
            f"ST_Hilbert(geometry, ST_Extent(ST_MakeEnvelope({west}, {south}, {east}, {north})))"
        )
        options = f"FORMAT parquet, GEOPARQUET_VERSION 'V2', ROW_GROUP_SIZE {group_rows}"

        def write(to: str) -> None:
            connect_duckdb().execute(
                f"COPY (FROM ({rows}) ORDER BY {order}) TO {quoted(to)} ({options})"
            )

        made(path, write)

    def attach(self, peer: str, table: str, file: str) -> None:
        self.peers[peer].attach(table, file)

    def run(self, peer: str, kind: str, query: dict[str, Any]) -> tuple[float, Rows]:
        """The milliseconds and the answer of the peer's quickest way to run a query."""
        engine = self.peers[peer]
        if kind == "nearest_by_windows":
            return timed(lambda: nearest_by_windows(engine, **query))
        if kind == "window" and isinstance(engine, DuckDb):
            return engine.quickest_window(**query)
        return timed(lambda: getattr(engine, kind)(**query))


if __name__ == "__main__":
    serve(Peers())
