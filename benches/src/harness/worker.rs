//! A script of `workers/`, which runs a suite's peers in a child process and keeps its own time.

use std::fs::File;
use std::io::{BufRead, BufReader, Write};
use std::path::Path;
use std::process::{Child, ChildStdout, Command, Stdio};

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::ipc::reader::StreamReader;
use datafusion::common::{Result, exec_datafusion_err, exec_err};
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

pub struct Worker {
    name: String,
    child: Child,
    replies: BufReader<ChildStdout>,
    /// The file through which it hands over rows.
    rows: String,
}

impl Worker {
    pub fn start(python: &Path, name: &str, rows: String) -> Result<Self> {
        let name = format!("workers/{name}.py");
        let mut child = Command::new(python)
            .arg("-B")
            .arg(Path::new(env!("CARGO_MANIFEST_DIR")).join(&name))
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .map_err(|error| exec_datafusion_err!("cannot run {}: {error}", python.display()))?;
        let replies = BufReader::new(child.stdout.take().expect("it is piped"));
        Ok(Self {
            name,
            child,
            replies,
            rows,
        })
    }

    /// Calls a method, with a JSON object of arguments.
    pub fn call<T: DeserializeOwned>(&mut self, method: &str, arguments: Value) -> Result<T> {
        let (name, mut line) = (&self.name, String::new());
        let request = json!({ "method": method, "arguments": arguments });
        // If it has ended, the missing reply says so.
        let _ = writeln!(self.child.stdin.as_mut().expect("it is piped"), "{request}");
        self.replies.read_line(&mut line)?;
        let Ok(mut reply) = serde_json::from_str::<Value>(&line) else {
            return exec_err!("{name} has ended; are the packages of requirements.txt installed?");
        };
        match reply["error"].as_str() {
            Some(error) => exec_err!("{method} in {name}: {error}"),
            None => serde_json::from_value(reply["value"].take())
                .map_err(|error| exec_datafusion_err!("{method} in {name}: {error}")),
        }
    }

    /// Calls a method that also saves rows, at its argument `path`.
    pub fn call_for_rows<T: DeserializeOwned>(
        &mut self,
        method: &str,
        mut arguments: Value,
    ) -> Result<(T, Vec<RecordBatch>)> {
        arguments["path"] = json!(self.rows);
        let value = self.call(method, arguments)?;
        let rows = StreamReader::try_new_buffered(File::open(&self.rows)?, None)?;
        Ok((value, rows.collect::<Result<_, _>>()?))
    }
}

impl Drop for Worker {
    fn drop(&mut self) {
        // It ends when its input does.
        let _ = self.child.wait();
    }
}
