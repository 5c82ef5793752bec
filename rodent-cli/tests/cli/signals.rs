//! Closed pipes and Ctrl-C.

use std::io::Write;

use crate::{Folder, RODENT, Run};

#[test]
fn a_closed_pipe_ends_the_run_quietly() {
    let folder = Folder::new();
    folder
        .pipe(b"n\n1\n", &["load", "-", "--into", "db/t"])
        .ok();
    let query = |format| vec!["--format", format, "-c", "SELECT * FROM range(20000)"];
    let others = [
        vec!["inspect", "db/t"],
        vec!["inspect", "db/t", "--json"],
        vec!["completions", "zsh"],
        vec!["-q"],
    ];
    for args in ["csv", "json", "nd-json", "table"]
        .map(query)
        .into_iter()
        .chain(others)
    {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let run = Run::of(
            folder
                .command(RODENT, &args)
                .stdout(writer)
                .spawn()
                .unwrap(),
        );
        assert_eq!((run.code, run.err.as_str()), (Some(141), ""), "{args:?}");
    }
}

#[test]
fn ctrl_c_leaves_the_table_intact_and_no_temporary_file() {
    let folder = Folder::new();
    folder
        .pipe(b"n\n1\n", &["load", "-", "--into", "db/t"])
        .ok();
    let mut child = folder
        .command(RODENT, &["load", "-", "--into", "db/t"])
        .spawn()
        .unwrap();
    // More than a pipe holds, so the load is under way once this returns. The pipe stays open.
    let mut input = child.stdin.take().unwrap();
    input
        .write_all(format!("n\n{}", "2\n".repeat(500_000)).as_bytes())
        .unwrap();
    let kill = format!("kill -INT {}", child.id());
    Run::of(folder.command("sh", &["-c", &kill]).spawn().unwrap()).ok();

    let run = Run::of(child);
    assert_eq!(run.code, Some(130), "{run:?}");
    assert_eq!(folder.query("SELECT * FROM 'db/t'"), "1");
    assert_eq!(folder.path(".tmp").read_dir().unwrap().count(), 0);
}
