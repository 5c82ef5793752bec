"""Threads, forks, signals, imports and the command."""

import os
import pickle
import re
import signal
import subprocess
import sys
import sysconfig
import textwrap
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import rodentstore as rs

posix = pytest.mark.skipif(os.name != "posix", reason="needs fork and signals")
RODENT = Path(sysconfig.get_path("scripts"), "rodent")
ENDLESS = "SELECT max(value % 7) FROM range(1000000000000000)"


def python(folder: Path, script: str) -> str:
    """What a script prints, in a new interpreter that must exit by itself and cleanly."""
    command = [sys.executable, "-c", "import rodentstore as rs\n" + textwrap.dedent(script)]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=100)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def test_import_loads_no_other_library(tmp_path: Path) -> None:
    loaded = python(tmp_path, "import sys; print(*sys.modules)").split()
    assert not {"pyarrow", "pandas", "polars", "numpy"} & set(loaded)


def test_threads_share_a_table_and_a_connection(tmp_path: Path) -> None:
    table, db = rs.write(tmp_path / "t", {"n": [-1]}), rs.connect(tmp_path)

    def work(n: int) -> tuple[int, list[dict]]:
        table.append({"n": [n]})
        return table.count_rows(f"n = {n}"), db.sql("SELECT n FROM t WHERE n = $1", [n]).to_pylist()

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(work, range(8))) == [(1, [{"n": n}]) for n in range(8)]


@posix
@pytest.mark.parametrize(
    "call",
    [
        f"db.sql('{ENDLESS}').to_arrow()",
        f"db.sql('{ENDLESS}').to_reader().read_all()",
        "db.sql('INSERT INTO t SELECT value FROM range(1000000000000000)')",
        "table.append(itertools.repeat({'n': [1] * 1000}))",
    ],
)
def test_ctrl_c_cancels_and_commits_nothing(tmp_path: Path, call: str) -> None:
    # The signal comes from another Python thread, which can run only if the GIL is released.
    script = f"""
        import itertools, os, signal, threading
        signal.signal(signal.SIGINT, signal.default_int_handler)
        table, db = rs.write("t", dict(n=[0])), rs.connect(".")
        try:
            threading.Timer(0.5, os.kill, [os.getpid(), signal.SIGINT]).start()
            {call}
        except KeyboardInterrupt:
            print(table.version, db.sql("SELECT * FROM t").to_pylist())
    """
    assert python(tmp_path, script) == "1 [{'n': 0}]"


@posix
def test_a_forked_child_works_or_is_told_why_not(tmp_path: Path) -> None:
    script = """
        import os, sys
        table, db = rs.write("t", dict(n=[0])), rs.connect(".")
        reader, result = table.to_reader(), db.sql("SELECT 1")
        if os.fork() == 0:
            table.append(dict(n=[1]))
            print(len(table.to_arrow()), rs.connect(".").sql("SELECT max(n) m FROM t").to_pylist())
            for inherited in (lambda: db.sql("SELECT 1"), reader.read_all, result.to_arrow):
                try:
                    inherited()
                except rs.UnsupportedError as error:
                    print("forked" in str(error))
            sys.exit()
        print(os.wait()[1], table.count_rows(), len(reader.read_all()))
    """
    assert python(tmp_path, script).splitlines() == ["2 [{'m': 1}]", *["True"] * 3, "0 2 1"]


def test_a_table_can_be_pickled(table: rs.Table) -> None:
    first = rs.open(table.location, version=1)
    table.delete("id > 0")
    assert [pickle.loads(pickle.dumps(t)).count_rows() for t in (first, table)] == [2000, 1]


def test_exit_is_clean_with_reads_under_way_and_saves_the_workload(tmp_path: Path) -> None:
    script = f"""
        import pyarrow as pa
        table = rs.write("t", dict(n=pa.arange(0, 300000)))
        table.to_arrow(filter="n = 12345")
        unread = [table.to_dataset().to_batches(), rs.connect().sql("{ENDLESS}").to_reader()]
        next(unread[0])
    """
    python(tmp_path, script)
    assert "12345" in str(
        rs.connect(tmp_path).sql("SELECT * FROM rodent_workload('t')").to_pylist()
    )


def test_long_expressions_do_not_overflow_the_callers_stack(tmp_path: Path) -> None:
    script = """
        import threading
        threading.stack_size(256 << 10)
        def plan():
            print(rs.connect().sql("SELECT 0" + " + 1" * 500 + " AS n").to_pylist())
        rs.connect().sql("SELECT 1").to_pylist()
        threading.Thread(target=plan).start()
    """
    assert python(tmp_path, script) == "[{'n': 500}]"


def test_the_command(tmp_path: Path) -> None:
    def rodent(*args: str) -> subprocess.CompletedProcess[str]:
        return subprocess.run([RODENT, *args], cwd=tmp_path, capture_output=True, text=True)

    (tmp_path / "a.csv").write_text("n\n1\n2\n")
    assert "rodent inspect db/a" in rodent("load", "a.csv", "--into", "db/a").stdout
    assert rodent("-q", "--format", "csv", "-c", "SELECT sum(n) s FROM 'db/a'").stdout == "s\n3\n"
    assert rodent("--version").stdout.split() == ["rodent", rs.__version__]
    assert [rodent(*args).returncode for args in (["-c", "SELEC"], ["--no-such"])] == [1, 2]


@posix
def test_ctrl_c_ends_the_command_quietly() -> None:
    command = [RODENT, "-q", "--format", "csv", "-c", "SELECT 1", "-c", ENDLESS]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as child:
        try:
            child.stdout.readline()
            child.send_signal(signal.SIGINT)
            _, errors = child.communicate(timeout=60)
        finally:
            child.kill()
    assert child.returncode in (130, -signal.SIGINT) and b"Traceback" not in errors


@pytest.mark.parametrize("page", ["README.md", "../docs/python.md"])
def test_the_manuals_examples_run(tmp_path: Path, page: str) -> None:
    text = (Path(__file__).parent.parent / page).read_text("utf-8")
    examples = "\n".join(re.findall(r"^```python\n(.*?)^```", text, re.DOTALL | re.MULTILINE))
    expected = re.findall(r"# => (.*)", examples)
    assert python(tmp_path, examples).splitlines() == expected != []
