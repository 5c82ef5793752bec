"""The rest of a table: history, changes and maintenance."""

import datetime as dt
import html
import os
import pickle
from pathlib import Path

import datafusion
import pandas as pd
import pytest

import rodentstore as rs


@pytest.fixture
def small(tmp_path: Path) -> rs.Table:
    return rs.write(tmp_path / "it's #1", {"Key": [1, 2, 3], "value": ["a", "b", "c"]})


def contents(table: rs.Table) -> dict[int, str]:
    return {row["Key"]: row["value"] for row in table.to_arrow().to_pylist()}


def test_delete_update_and_merge(small: rs.Table) -> None:
    assert small.delete('"Key" = $1', [1]) == 1
    assert small.update({"value": "upper(value)"}, "value = $1", ["b"]) == 1
    assert small.merge(pd.DataFrame({"Key": [3, 4], "value": ["C", "d"]}), on="Key") == 2
    assert contents(small) == {2: "B", 3: "C", 4: "d"}
    small.merge({"Key": [2, 9]}, "Key", when_matched="delete", when_not_matched="ignore")
    small.merge({"Key": [3, 5], "value": ["no", "e"]}, ["Key"], when_matched="ignore")
    assert contents(small) == {3: "C", 4: "d", 5: "e"}
    with pytest.raises(rs.InvalidError, match="`on`"):
        small.merge({"Key": [1]}, on="key")


def test_history_and_time_travel(small: rs.Table) -> None:
    small.delete("true")
    small.reorganize("rows(T)")
    first, second, *_ = small.history()
    assert [line["operation"] for line in (first, second)] == ["create", "delete"]
    zoned = (
        first["timestamp"]
        .replace(tzinfo=dt.timezone.utc)
        .astimezone(dt.timezone(dt.timedelta(hours=9)))
    )
    for old in (rs.open(small.location, version=1), rs.open(small.location, timestamp=zoned)):
        assert (old.version, old.layout, old.count_rows()) == (1, "columns(T)", 3)
        with pytest.raises(rs.InvalidError, match="read-only"):
            old.append({"Key": [4], "value": ["d"]})
        with pytest.raises(rs.InvalidError, match="read-only"):
            old.delete("true")
    assert small.layout == "rows(T)"
    assert small.restore(1) == small.version == len(small.history())
    assert contents(small) == {1: "a", 2: "b", 3: "c"}


def test_alter_is_seen_by_every_handle(small: rs.Table) -> None:
    other = rs.open(small.location)
    assert small.alter('ADD COLUMN "it\'s" INT') == 2
    assert other.schema.names == other.take([0]).column_names == ["Key", "value", "it's"]


def test_compact_vacuum_and_verify(small: rs.Table) -> None:
    small.append({"Key": [4], "value": ["d"]})
    assert small.compact(full=True)["segments"] == 2
    assert len(small.segments()) == 1
    assert small.vacuum() == []
    listed = small.vacuum(dt.timedelta(0), dry_run=True)
    assert listed and not any(file["removed"] for file in listed)
    assert [file["file"] for file in small.vacuum("0s")] == [file["file"] for file in listed]
    assert all(file["ok"] for file in small.verify())
    assert len(contents(small)) == 4


def test_advice(tmp_path: Path) -> None:
    ids = [n * 7919 % 20011 for n in range(20000)]
    table = rs.write(tmp_path, {"id": ids, "kind": [n % 7 for n in ids]}, chunk_rows=32)
    assert "too few" in table.adapt()["reason"] or not table.adapt()["changed"]
    layout = table.advise("SELECT kind FROM t WHERE id = 777")[0]["layout"]
    assert "[id]" in layout
    table.reorganize(layout)
    assert table.layout == layout


def test_a_notebook_shows_schema_layout_and_map(table: rs.Table) -> None:
    table.alter('ADD COLUMN "<script>" INT')
    page = table._repr_html_()
    assert "<pre>hilbert(grid[x, y](T))</pre>" in page and "<td>kind</td>" in page
    assert "<svg" in html.unescape(page)
    assert "<script>" not in page


@pytest.mark.skipif("AZURITE_BLOB_STORAGE_URL" not in os.environ, reason="needs .ci/with-emulators")
def test_a_table_in_an_object_store(tmp_path: Path) -> None:
    warehouse = f"az://{os.environ['RODENT_AZURITE_CONTAINER']}/{os.urandom(8).hex()}"
    store = {"storage_options": {"azure_storage_use_emulator": True}}
    table = rs.write(f"{warehouse}/t", {"Key": [1], "value": ["a"]}, **store)
    (tmp_path / "more.json").write_text('{"Key": 2, "value": "b"}')
    rs.load(tmp_path / "more.json", table.location, keep_names=True, **store)
    with rs.connect(warehouse, **store) as db:
        db.sql("INSERT INTO t VALUES (3, 'c')")
    assert contents(pickle.loads(pickle.dumps(table))) == {1: "a", 2: "b", 3: "c"}
    assert "<td>Key</td>" in table._repr_html_()
    host = datafusion.SessionContext()
    host.register_table("t", table)
    assert host.sql('SELECT value FROM t WHERE "Key" = 2').to_pydict() == {"value": ["b"]}
