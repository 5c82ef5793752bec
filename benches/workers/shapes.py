"""DuckDB for the suite `shapes`, on tables in its own format."""

from pathlib import Path

import duckdb
from protocol import save, serve, timed


class DuckDb:
    def __init__(self) -> None:
        self.db = duckdb.connect()
        self.db.execute("SET enable_progress_bar = false")
        self.tables: list[str] = []

    def attach(self, table: str, source: str, path: str) -> None:
        """Stores a Parquet file's rows in their order, unless it has before, and names them."""
        if not Path(path).exists():
            unfinished = Path(f"{path}.part")
            unfinished.unlink(missing_ok=True)
            with duckdb.connect(unfinished) as db:
                db.execute("SET TimeZone = 'UTC'")
                rows = db.read_parquet(source)
                # Functions of zoned times go through ICU, and are many times slower.
                columns = [
                    f'"{name}"::TIMESTAMP AS "{name}"'
                    if str(kind) == "TIMESTAMP WITH TIME ZONE"
                    else f'"{name}"'
                    for name, kind in zip(rows.columns, rows.types, strict=True)
                ]
                rows.project(", ".join(columns)).create(table)
            unfinished.rename(path)
        quoted = path.replace("'", "''")
        self.db.execute(f"ATTACH '{quoted}' AS {table}_db (READ_ONLY)")
        self.tables.append(f"{table}_db.main")
        self.db.execute(f"SET search_path = '{','.join(self.tables)}'")

    def answer(self, sql: str, path: str) -> float:
        time, rows = timed(lambda: self.db.sql(sql).to_arrow_table())
        save(rows, path)
        return time

    def time(self, sql: str, rows: int) -> float:
        """Fetches the result in the quickest way for so many rows."""
        if rows <= 20:
            return timed(lambda: self.db.execute(sql).fetchall())[0]
        return timed(lambda: self.db.sql(sql).to_arrow_table())[0]

    def explain(self, sql: str) -> str:
        return "\n".join(row[1] for row in self.db.execute(f"EXPLAIN ANALYZE {sql}").fetchall())


if __name__ == "__main__":
    serve(DuckDb())
