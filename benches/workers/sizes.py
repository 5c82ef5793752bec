"""pyarrow's Parquet writer for the suite `sizes`."""

import pyarrow as pa
import pyarrow.parquet as pq
from protocol import serve, timed


class Writer:
    def __init__(self) -> None:
        self.rows = pa.table({})

    def read(self, source: str) -> None:
        self.rows = pq.read_table(source)

    def write(self, path: str) -> float:
        """The milliseconds to write the rows last read, with zstd and all else as it comes."""
        return timed(lambda: pq.write_table(self.rows, path, compression="zstd"))[0]


if __name__ == "__main__":
    serve(Writer())
