"""Runs DuckDB, Vortex and Lance for the benchmarks: a JSON request a line in, a reply a line out.

Each peer uses its own engine. Only the query is timed, and not the turning of its result into text.
"""

import json
import os
import sys
import time

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq


def duckdb_peer(path, tables):
    """Queries are SQL."""
    import duckdb

    def connect(**options):
        db = duckdb.connect(path, **options)
        # It would be drawn on standard output, among the replies.
        db.execute("SET enable_progress_bar = false")
        return db

    if not os.path.exists(path):
        with connect() as db:
            for name, source in tables:
                db.read_parquet(source).create(name)
    db = connect(read_only=True)
    return lambda sql: db.execute(sql).fetchall()


def vortex_peer(path, tables):
    """Queries are boxes. Vortex has no SQL, so Arrow aggregates what its scan gives."""
    import vortex
    from vortex.expr import column

    if not os.path.exists(path):
        vortex.io.write(pq.read_table(tables[0][1]), path)
    file = vortex.open(path)

    def query(box):
        south, north, west, east = box
        lat, lon = column("lat"), column("lon")
        inside = (lat >= south) & (lat <= north) & (lon >= west) & (lon <= east)
        rows = file.to_arrow(["lat", "lon"], expr=inside).read_all()
        return [(rows.num_rows, pc.mean(rows["lat"]).as_py(), pc.mean(rows["lon"]).as_py())]

    return query


def lance_peer(path, tables):
    """Queries are lists of row numbers."""
    import lance

    if not os.path.exists(path):
        lance.write_dataset(pq.read_table(tables[0][1]), path)
    return lance.dataset(path).take


def text(result):
    if isinstance(result, pa.Table):
        result = zip(*(result[name].to_pylist() for name in ("cab", "lat", "lon")))
    return [["" if cell is None else str(cell) for cell in row] for row in result]


def race(run, queries, rounds):
    run(queries[0])
    best, results = [float("inf")] * len(queries), [None] * len(queries)
    for _ in range(rounds):
        for number, query in enumerate(queries):
            start = time.perf_counter()
            results[number] = run(query)
            best[number] = min(best[number], (time.perf_counter() - start) * 1e3)
    return best, [text(result) for result in results]


def main():
    peers = {"DuckDB": duckdb_peer, "Vortex": vortex_peer, "Lance": lance_peer}
    run = None
    for line in sys.stdin:
        request, reply = json.loads(line), None
        if "peer" in request:
            run = peers[request["peer"]](request["path"], request["tables"])
        else:
            reply = race(run, request["queries"], request["rounds"])
        print(json.dumps(reply), flush=True)


main()
