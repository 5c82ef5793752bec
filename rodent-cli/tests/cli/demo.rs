//! `rodent demo`, small.

use crate::{Folder, RODENT, Run, assert_has};

/// Runs each command that `output` suggests, through a shell, and counts them.
#[cfg(unix)]
pub fn run_suggestions(folder: &Folder, output: &str) -> usize {
    let is_command = |line: &&str| line.starts_with("  ") && line.contains(RODENT);
    let run = |line| Run::of(folder.command("sh", &["-c", line]).spawn().unwrap()).ok();
    output
        .lines()
        .filter(is_command)
        .map(run)
        .filter(|out| !out.is_empty())
        .count()
}

#[test]
fn the_layouts_are_built_and_what_it_suggests_works() {
    let folder = Folder::new();
    let demo = |rows| {
        folder
            .run(&["demo", "--rows", rows, "--queries", "2", "--dir", "my demo"])
            .ok()
    };
    demo("10");
    let out = demo("6000");
    assert_has(
        &out,
        &[
            "6,000 rows",
            "N3z",
            "AUTO",
            "bytes read",
            "requests",
            "same counts",
        ],
    );
    let differing =
        "SELECT count(*) FROM (SELECT * FROM 'my demo/n1' EXCEPT SELECT * FROM 'my demo/n4')";
    assert_eq!(folder.query(differing), "0");
    assert_eq!(folder.query("SELECT count(*) FROM 'my demo/auto'"), "6000");
    #[cfg(unix)]
    assert_eq!(run_suggestions(&folder, &out), 3);
}

#[test]
fn it_removes_nothing_that_it_did_not_make() {
    let folder = Folder::new();
    folder.write("mine/auto/keep.txt", "mine");
    folder
        .run(&["demo", "--dir", "mine"])
        .fails(&["another --dir"]);
    assert_eq!(folder.read("mine/auto/keep.txt"), "mine");
}
