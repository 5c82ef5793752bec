//! Runs the `rodent` binary as a user would, each test in a folder of its own.

mod advise;
mod demo;
mod geometry;
mod inspect;
mod load;
mod long_sql;
mod shell;
#[cfg(unix)]
mod signals;
mod stores;

use std::io::Write;
use std::path::PathBuf;
use std::process::{Command, Stdio};

const RODENT: &str = env!("CARGO_BIN_EXE_rodent");

struct Folder(tempfile::TempDir);

#[derive(Debug)]
struct Run {
    code: Option<i32>,
    out: String,
    err: String,
}

impl Folder {
    fn new() -> Self {
        let folder = Self(tempfile::tempdir().unwrap());
        std::fs::create_dir(folder.path(".tmp")).unwrap();
        folder
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        std::fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        std::fs::write(self.path(name), contents).unwrap();
    }

    fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap()
    }

    fn command(&self, program: &str, args: &[&str]) -> Command {
        let mut command = Command::new(program);
        command.args(args).current_dir(self.path(""));
        command
            .env("HOME", self.path(""))
            .env("TMPDIR", self.path(".tmp"));
        command
            .env("AWS_EC2_METADATA_DISABLED", "true")
            .env("NO_PROXY", "127.0.0.1");
        command
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped());
        command
    }

    fn run(&self, args: &[&str]) -> Run {
        self.pipe(b"", args)
    }

    fn pipe(&self, input: &[u8], args: &[&str]) -> Run {
        let mut child = self.command(RODENT, args).spawn().unwrap();
        child.stdin.take().unwrap().write_all(input).unwrap();
        Run::of(child)
    }

    /// The answer as CSV, without the header.
    #[track_caller]
    fn query(&self, sql: &str) -> String {
        let out = self.run(&["-q", "--format", "csv", "-c", sql]).ok();
        out.lines().skip(1).collect::<Vec<_>>().join("\n")
    }
}

impl Run {
    fn of(child: std::process::Child) -> Self {
        let output = child.wait_with_output().unwrap();
        let text = |bytes| String::from_utf8(bytes).unwrap();
        Self {
            code: output.status.code(),
            out: text(output.stdout),
            err: text(output.stderr),
        }
    }

    #[track_caller]
    fn ok(self) -> String {
        assert_eq!(self.code, Some(0), "{self:#?}");
        self.out
    }

    #[track_caller]
    fn fails(self, parts: &[&str]) -> String {
        assert_eq!(self.code, Some(1), "{self:#?}");
        assert_has(&self.err, parts);
        self.out
    }
}

#[track_caller]
fn assert_has(text: &str, parts: &[&str]) {
    for part in parts {
        assert!(text.contains(part), "no {part:?} in:\n{text}");
    }
}
