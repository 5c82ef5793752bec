//! DuckDB, Vortex and Lance, run by `peers.py` in a child process that keeps its own time.

use std::io::{BufRead, BufReader, Write};
use std::path::Path;
use std::process::{Child, ChildStdout, Command, Stdio};

use datafusion::common::{Result, exec_datafusion_err};
use serde_json::{Value, json};

use super::engine::{Answer, agree_within};

pub struct Peers {
    child: Child,
    replies: BufReader<ChildStdout>,
}

impl Peers {
    pub fn start(python: &Path) -> Result<Self> {
        let mut child = Command::new(python)
            .args(["-c", include_str!("../../peers.py")])
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()?;
        let replies = BufReader::new(child.stdout.take().expect("it is piped"));
        Ok(Self { child, replies })
    }

    fn ask(&mut self, request: &Value) -> Result<Value> {
        writeln!(self.child.stdin.as_mut().expect("it is piped"), "{request}")?;
        let mut reply = String::new();
        self.replies.read_line(&mut reply)?;
        serde_json::from_str(&reply)
            .map_err(|_| exec_datafusion_err!("peers.py failed at {request}"))
    }

    /// Has `peer` store Parquet files as tables at `path`, unless it has before, and open them.
    pub fn open(&mut self, peer: &str, path: &str, tables: &[(&str, String)]) -> Result<()> {
        self.ask(&json!({ "peer": peer, "path": path, "tables": tables }))
            .map(drop)
    }

    /// The best time of the peer last opened for each query. Its answers must be the `expected`.
    pub fn race(
        &mut self,
        peer: &str,
        queries: &[Value],
        expected: &[Answer],
        rounds: usize,
    ) -> Result<Vec<f64>> {
        let reply = self.ask(&json!({ "queries": queries, "rounds": rounds }))?;
        let (times, answers): (Vec<f64>, Vec<Answer>) =
            serde_json::from_value(reply).map_err(|error| exec_datafusion_err!("{error}"))?;
        for ((query, given), expected) in queries.iter().zip(&answers).zip(expected) {
            // DataFusion keeps only four more places when it divides decimals.
            agree_within(1e-9, 1e-4, peer, &query.to_string(), given, expected)?;
        }
        Ok(times)
    }
}

impl Drop for Peers {
    fn drop(&mut self) {
        // It ends when its input does.
        let _ = self.child.wait();
    }
}
