"""Reads of the taxi traces from Python, against Rust and against Parquet at its best.

    python rodent-python/benches/targets.py DIR/cabspotting.parquet

It needs a release build of the package. Parquet gets the same rows in the same Hilbert order, and
each reader gets whichever row group size and codec suits it best.
"""

import argparse
import random
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
import polars as pl
import pyarrow.parquet as pq

import rodentstore as rs

Box = tuple[float, float, float, float]
Reader = Callable[[Box], Any]

CITY = (37.70, 37.82, -122.52, -122.36)
PARQUET_SETTINGS = [
    (rows, codec) for rows in (1 << 14, 1 << 16, 1 << 20) for codec in ("snappy", "zstd")
]
ROUNDS = 3


def random_boxes(count: int) -> list[Box]:
    """South, north, west and east of boxes that each cover 1% of the city."""
    draw = random.Random(1)

    def side(low: float, high: float) -> tuple[float, float]:
        length = (high - low) / 10
        start = draw.uniform(low, high - length)
        return round(start, 6), round(start + length, 6)

    return [(*side(*CITY[:2]), *side(*CITY[2:])) for _ in range(count)]


def as_sql(box: Box) -> str:
    return "lat BETWEEN {} AND {} AND lon BETWEEN {} AND {}".format(*box)


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def race(readers: Sequence[Reader], boxes: Sequence[Box], rounds: int = ROUNDS) -> list[float]:
    """Each reader's mean over the boxes of its best time. They take turns, and must agree."""
    totals = [0.0] * len(readers)
    for box in boxes:
        counts = {len(reader(box)) for reader in readers}
        if len(counts) != 1:
            raise AssertionError(f"the readers disagree on {box}: {counts} rows")
        times = [[seconds(partial(reader, box)) for reader in readers] for _ in range(rounds)]
        totals = [total + min(own) for total, *own in zip(totals, *times, strict=True)]
    return [total / len(boxes) for total in totals]


def report(what: str, ours: float, peer: str, theirs: float, most: float) -> None:
    verdict = "met" if ours / theirs <= most else "MISSED"
    print(
        f"| {what} | {ours * 1e3:.2f} | {peer} | {theirs * 1e3:.2f} "
        f"| {ours / theirs:.2f} | {most:.2f} | {verdict} |",
        flush=True,
    )


def against_parquet(
    what: str,
    ours: Reader,
    peer: Callable[[Path, Box], Any],
    files: list[Path],
    boxes: list[Box],
    most: float,
) -> None:
    trials = race([partial(peer, file) for file in files], boxes[:4], rounds=1)
    _, best = min(zip(trials, files, strict=True))
    own, theirs = race([ours, partial(peer, best)], boxes)
    report(what, own, f"Parquet, {best.stem}", theirs, most)


def against_rust(table: rs.Table, columns: list[str], boxes: list[Box], folder: Path) -> None:
    """Rust's time is the shell's, which runs the same queries and prints no rows.

    The time of a short script is taken from that of a long one, to leave out starting up.
    """
    repeats = 10
    queries = "".join(
        f"SELECT {', '.join(columns)} FROM traces WHERE {as_sql(b)};\n" for b in boxes
    )

    def shell(times: int) -> float:
        script = folder / "boxes.sql"
        script.write_text(queries * times)
        flags = ["-q", "--format", "table", "--maxrows", "0", "--warehouse", folder, "-f", script]
        command = [sys.executable, "-m", "rodentstore", *map(str, flags)]
        return seconds(partial(subprocess.run, command, check=True, stdout=subprocess.DEVNULL))

    def python() -> None:
        for box in boxes * repeats:
            table.to_arrow(columns, as_sql(box))

    times = [(seconds(python), shell(1 + repeats), shell(1)) for _ in range(ROUNDS)]
    ours, long, short = (min(own) / repeats / len(boxes) for own in zip(*times, strict=True))
    report(f"box into Arrow, {len(columns)} columns", ours, "Rust", long - short, 1.2)


def boxes_into_frames(
    table: rs.Table, columns: list[str], files: list[Path], boxes: list[Box]
) -> None:
    def pandas_parquet(file: Path, box: Box) -> pd.DataFrame:
        names, signs = ("lat", "lat", "lon", "lon"), (">=", "<=") * 2
        return pd.read_parquet(
            file, columns=columns, filters=[*zip(names, signs, box, strict=True)]
        )

    def in_polars(frame: pl.LazyFrame, box: Box) -> pl.DataFrame:
        inside = pl.col("lat").is_between(*box[:2]) & pl.col("lon").is_between(*box[2:])
        return frame.filter(inside).select(columns).collect()

    scans = {file: pl.scan_parquet(file) for file in files}
    for library, ours, peer in (
        ("pandas", lambda box: table.to_pandas(columns, as_sql(box)), pandas_parquet),
        ("Polars", partial(in_polars, table.to_polars()), lambda f, b: in_polars(scans[f], b)),
    ):
        what = f"box into {library}, {len(columns)} columns"
        against_parquet(what, ours, peer, files, boxes, 1 / 3)


def import_time() -> None:
    script = (
        "import time; t = time.perf_counter(); import rodentstore; print(time.perf_counter()-t)"
    )
    best = min(float(subprocess.check_output([sys.executable, "-c", script])) for _ in range(5))
    report("import rodentstore", best, "the limit", 0.2, 1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("taxi", type=Path, help="the path of cabspotting.parquet")
    parser.add_argument("--boxes", type=int, default=20)
    args = parser.parse_args()
    boxes = random_boxes(args.boxes)

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        source = pq.read_table(args.taxi)
        table = rs.write(folder / "traces", source, layout="hilbert(grid[lat, lon](T))")
        source = table.to_arrow()
        files = [
            folder / f"{rows} rows a group, {codec}.parquet" for rows, codec in PARQUET_SETTINGS
        ]
        for file, (rows, codec) in zip(files, PARQUET_SETTINGS, strict=True):
            pq.write_table(source, file, rows, compression=codec, write_page_index=True)
        del source

        print("| read | ms | against | ms | ratio | at most | |\n|---|--:|---|--:|--:|--:|---|")
        for columns in (["lat", "lon"], table.schema.names):
            against_rust(table, columns, boxes, folder)
            boxes_into_frames(table, columns, files, boxes)
        ours, peer = (lambda _: table.to_arrow()), (lambda file, _: pq.read_table(file))
        against_parquet("whole table into Arrow", ours, peer, files, [CITY], 1)
        import_time()


if __name__ == "__main__":
    main()
