"""Each failure is an exception of the class that says what to do next."""

import http.server
import threading
from collections.abc import Callable, Iterator
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
import pytest

import rodentstore as rs


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda t: t.to_arrow(["idd"]), "idd"),
        (lambda t: t.to_arrow(["idd"], pc.field("x") > 1), "idd"),
        (lambda t: t.to_arrow(filter="x >"), "Expected"),
        (lambda t: t.to_arrow(filter="x > 1 AS y"), "after its end"),
        (lambda t: t.to_arrow(filter="x > $1"), r"\$1"),
        (lambda t: t.to_arrow(filter=pc.field("z") > 1), "z"),
        (lambda t: t.to_arrow(limit=-1), "limit"),
        (lambda t: t.to_reader(filter="1 / (id - 7) > 0").read_all(), "zero"),
        (lambda t: t.to_dataset("z > 1"), "z"),
        (lambda t: t.take([2000]), "past the end"),
        (lambda t: t.take([-1]), "-1"),
        (lambda t: t.reorganize("orderby[idd](T)"), "did you mean `id`"),
        (lambda t: t.append({"id": ["text"]}), "id"),
        (lambda t: rs.open(t.location, storage_options={"aws_regoin": "x"}), "aws_regoin"),
        (lambda t: rs.connect(t.location), "this is a table"),
        (lambda t: rs.connect().sql('SELECT 1 AS "a\0b"').to_arrow(), "Null byte"),
        (lambda t: rs.connect().sql("SELECT $1", [object()]), "cannot bind"),
        (lambda t: rs.connect().sql("SELECT " + "(" * 10000 + "1"), "nests brackets"),
    ],
)
def test_invalid(table: rs.Table, call: Callable[[rs.Table], object], words: str) -> None:
    with pytest.raises(rs.InvalidError, match=words):
        call(table)
    assert table.count_rows() == 2000


def test_not_found(table: rs.Table, tmp_path: Path) -> None:
    with pytest.raises(rs.NotFoundError, match="nowhere"):
        rs.open(tmp_path / "nowhere")
    with pytest.raises(FileNotFoundError, match="9"):
        rs.open(table.location, version=9)


def test_damage(table: rs.Table, tmp_path: Path) -> None:
    [file] = (tmp_path / "points" / "data").iterdir()
    file.write_bytes(bytes(1000) + file.read_bytes()[1000:])
    with pytest.raises(rs.DamagedError):
        table.to_arrow()
    with pytest.raises(pa.ArrowException, match="checksum"):
        table.to_dataset().to_table()


def test_conflict(table: rs.Table, points: pa.Table) -> None:
    def rival(progress: rs.Progress) -> None:
        # The last of these batches is taken only once the write has chosen its base version.
        if progress.stage == "writing":
            table.append(points)

    with pytest.raises(rs.ConflictError):
        rs.write(table.location, points.to_batches(100), mode="overwrite", progress=rival)
    assert table.count_rows() == 4000


def test_a_panic_is_an_ordinary_exception(tmp_path: Path) -> None:
    # Its offsets lead past the end of its values, which Arrow's Rust asserts against.
    lying = pa.ListArray.from_arrays([0, 1], [1])
    offsets = bytearray(lying.buffers()[1].to_pybytes())
    lying = pa.Array.from_buffers(
        lying.type, 1, [None, pa.py_buffer(offsets)], children=[lying.values]
    )
    batch = pa.record_batch({"list": lying})
    offsets[4] = 100
    with pytest.raises(rs.InternalError, match="a panic"):
        rs.write(tmp_path, pa.RecordBatchReader.from_batches(batch.schema, [batch]))


@pytest.fixture
def refusing_store() -> Iterator[tuple[str, list[str]]]:
    """The address of a server that denies everything, and the signatures that it has been sent."""
    signatures = []

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self) -> None:
            signatures.append(self.headers["Authorization"])
            self.send_error(403)

        do_HEAD = do_GET

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        yield f"http://127.0.0.1:{server.server_port}", signatures
        server.shutdown()


def test_stores_take_options_and_then_the_environment(
    refusing_store: tuple[str, list[str]], monkeypatch: pytest.MonkeyPatch
) -> None:
    address, signatures = refusing_store
    for name, value in {
        "AWS_ENDPOINT": address,
        "AWS_ALLOW_HTTP": "true",
        "AWS_REGION": "here",
        "AWS_ACCESS_KEY_ID": "environment",
        "AWS_SECRET_ACCESS_KEY": "secret",
        "AWS_EC2_METADATA_DISABLED": "true",
    }.items():
        monkeypatch.setenv(name, value)
    given = {
        "aws_access_key_id": "option",
        "aws_secret_access_key": "secret",
        "aws_endpoint": address,
        "aws_allow_http": True,
    }
    for options, key in ((None, "environment"), (given, "option")):
        with pytest.raises(rs.StorageError, match="403"):
            rs.open("s3://bucket/t", storage_options=options)
        assert f"Credential={key}/" in signatures[-1]
