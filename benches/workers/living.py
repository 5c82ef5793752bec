"""Delta Lake for the suite `living`.

The table is partitioned by day. Once a day has all its rows, a job puts its small files together in
Z-order, which is how Delta Lake's manual has it keep up with frequent appends.

DuckDB reads the files of the newest version. It is much faster than the package's own SQL.
"""

import datetime

import duckdb
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from deltalake import DeltaTable, WriterProperties, write_deltalake
from protocol import save, serve, timed

# Row groups this small let a box skip most of a day's file.
TENDED = WriterProperties(
    compression="SNAPPY", max_row_group_size=32768, data_page_row_count_limit=4096
)


class Delta:
    def __init__(self) -> None:
        self.path = ""
        self.rows = pa.table({})
        self.open_days: list[datetime.date] = []

    def start(self, source: str, path: str) -> None:
        """Reads the rows that will be appended, which are in order of time."""
        rows = pq.read_table(source)
        self.rows = pa.table(
            {
                "cab": rows["cab"].cast(pa.string()),
                "t": rows["t"].cast(pa.timestamp("us", "UTC")),
                "lat": rows["lat"],
                "lon": rows["lon"],
                "occupied": rows["occupied"],
                "day": rows["t"].cast(pa.date32()),
            }
        )
        self.path = path

    def append(self, start: int, end: int) -> tuple[float, float]:
        """The milliseconds to append these rows, and to tend the days that they complete."""
        rows = self.rows.slice(start, end - start)
        appending, _ = timed(
            lambda: write_deltalake(self.path, rows, mode="append", partition_by=["day"])
        )
        *complete, today = sorted({*self.open_days, *pc.unique(rows["day"]).to_pylist()})
        self.open_days = [today]
        return appending, timed(lambda: self._tend(complete))[0]

    def _tend(self, days: list[datetime.date]) -> None:
        for day in days:
            table = DeltaTable(self.path)
            table.optimize.z_order(
                ["lat", "lon"],
                partition_filters=[("day", "=", day.isoformat())],
                writer_properties=TENDED,
            )
            table.create_checkpoint()

    def race(self, queries: list[str], rounds: int, path: str) -> list[float]:
        """The best time of each query of `traces`. Their answers are saved one after another."""
        with duckdb.connect() as db:
            db.execute("SET parquet_metadata_cache = true")
            db.read_parquet(DeltaTable(self.path).file_uris()).create_view("traces")
            save(pa.concat_tables(db.sql(sql).to_arrow_table() for sql in queries), path)

            def best(sql: str) -> float:
                return min(timed(lambda: db.execute(sql).fetchall())[0] for _ in range(rounds))

            return [best(sql) for sql in queries]


if __name__ == "__main__":
    serve(Delta())
