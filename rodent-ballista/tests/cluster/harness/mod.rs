//! A cluster of real processes on loopback, over an S3 server, and sessions to compare it with.

pub mod credentials;
pub mod s3;

use std::process::Stdio;
use std::time::Duration;

use datafusion::arrow::array::{ArrayRef, RecordBatch};
use datafusion::arrow::util::display::array_value_to_string;
use datafusion::prelude::{SessionConfig, SessionContext};
use rodent_ballista::Client;
use tempfile::TempDir;
use tokio::io::{AsyncBufReadExt, BufReader};
use tokio::process::{Child, Command};

use credentials::{Credentials, Protection};
use s3::{BUCKET, EXECUTOR, S3, Traffic};

/// Far longer than anything takes. It only turns a hang into a failure.
const PATIENCE: Duration = Duration::from_secs(600);

/// `rodent-cluster`, with `key` for the store. It ends when it is dropped, or with this process.
pub fn command(s3: &S3, key: &str, arguments: &[&str]) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_rodent-cluster"));
    let log = std::env::var("RUST_LOG").unwrap_or("off".into());
    command.env_clear().envs(s3.environment(key));
    command.env("RUST_LOG", log).env("HOME", s3.bucket());
    command.args(arguments).kill_on_drop(true);
    command
}

/// Runs a command to its end. Returns whether it succeeded, and all that it printed.
pub async fn outcome(mut command: Command) -> (bool, String) {
    let output = patiently(command.output()).await.unwrap();
    let printed = [output.stdout, output.stderr].concat();
    (
        output.status.success(),
        String::from_utf8_lossy(&printed).into_owned(),
    )
}

/// Starts a server, and returns the address that it says it is ready on.
pub async fn serve(mut command: Command) -> Option<(Child, String)> {
    command.arg("--until-stdin-closes");
    command.stdin(Stdio::piped()).stdout(Stdio::piped());
    let (mut child, mut line) = (command.spawn().unwrap(), String::new());
    let mut output = BufReader::new(child.stdout.as_mut().unwrap());
    patiently(output.read_line(&mut line)).await.unwrap();
    let (_, address) = line.trim().split_once(" ready on ")?;
    Some((child, address.to_owned()))
}

pub async fn patiently<T>(work: impl Future<Output = T>) -> T {
    let outcome = tokio::time::timeout(PATIENCE, work).await;
    outcome.expect("it should have ended long ago")
}

/// A scheduler, and executors with one core each.
pub struct Cluster<'a> {
    s3: &'a S3,
    pub address: String,
    pub scheduler: Child,
    pub executors: Vec<Child>,
    pub credentials: Credentials,
    protection: Protection,
    work: TempDir,
}

pub fn executor_key(number: usize) -> String {
    format!("{EXECUTOR}{number}")
}

impl<'a> Cluster<'a> {
    pub async fn start(s3: &'a S3, executors: usize) -> Self {
        Self::start_secured(s3, executors, Protection::NONE).await
    }

    pub async fn start_secured(s3: &'a S3, executors: usize, protection: Protection) -> Self {
        Self::start_with(s3, executors, protection, &["--executor-timeout=300"]).await
    }

    /// `flags` are for the scheduler.
    pub async fn start_with(
        s3: &'a S3,
        executors: usize,
        protection: Protection,
        flags: &[&str],
    ) -> Self {
        let credentials = Credentials::generate();
        let mut scheduler = command(s3, "scheduler", &["scheduler", "--port=0"]);
        scheduler
            .args(flags)
            .args(credentials.server_flags(protection));
        let (scheduler, address) = serve(scheduler).await.unwrap();
        let mut cluster = Self {
            s3,
            address,
            scheduler,
            executors: Vec::new(),
            credentials,
            protection,
            work: TempDir::new().unwrap(),
        };
        for _ in 0..executors {
            cluster.add_executor(1).await;
        }
        cluster
    }

    pub async fn add_executor(&mut self, cores: usize) {
        let started = serve(self.executor_command(self.s3, cores)).await;
        self.executors.push(started.expect("an executor starts").0);
    }

    /// The command for the next executor, which finds its tables on `s3`.
    pub fn executor_command(&self, s3: &S3, cores: usize) -> Command {
        let (key, cores) = (executor_key(self.executors.len()), cores.to_string());
        let work = self.work.path().to_str().unwrap();
        let arguments = ["executor", "--scheduler", &self.address, "--cores", &cores];
        let arguments = [&arguments[..], &["--memory-limit=1G", "--work-dir", work]].concat();
        let mut executor = command(s3, &key, &arguments);
        executor.args(self.credentials.server_flags(self.protection));
        executor
    }

    /// The options of a client that the cluster accepts.
    pub fn client_options(&self) -> Client {
        self.credentials.client(&self.address, self.protection)
    }

    /// A client that shares out even small tables, in up to four parts.
    pub async fn client(&self) -> Session {
        let client = Session::new(self.s3, "client");
        let options = self.client_options().with_partitions(4);
        options.connect(&client.0).await.unwrap();
        let small = "SET datafusion.optimizer.repartition_file_min_size = 1";
        client.run(small).await;
        client
    }

    /// What each executor has asked of the store since this was last called.
    pub fn take_traffic(&self) -> Vec<Traffic> {
        let of = |number| self.s3.take_traffic(&executor_key(number));
        (0..self.executors.len()).map(of).collect()
    }
}

/// A session with the plugin. Unless it is a cluster's client, it works alone.
#[derive(Clone)]
pub struct Session(pub SessionContext);

impl Session {
    pub fn new(s3: &S3, key: &str) -> Self {
        let config = SessionConfig::new().with_information_schema(true);
        let ctx = SessionContext::new_with_config(config.with_target_partitions(2));
        rodent_provider::install(&ctx).unwrap();
        let bucket = url::Url::parse(&format!("s3://{BUCKET}")).unwrap();
        ctx.register_object_store(&bucket, s3.store(key));
        Self(ctx)
    }

    pub async fn try_run(&self, sql: &str) -> Result<Vec<RecordBatch>, String> {
        let batches = patiently(async { self.0.sql(sql).await?.collect().await }).await;
        batches.map_err(|error| error.to_string())
    }

    /// A statement's rows in the order they came, each as its values with `|` between them.
    pub async fn run(&self, sql: &str) -> Vec<String> {
        let batches = self.try_run(sql).await;
        let mut rows = Vec::new();
        for batch in batches.unwrap_or_else(|error| panic!("{sql}\n{error}")) {
            rows.extend((0..batch.num_rows()).map(|row| {
                let value = |column: &ArrayRef| array_value_to_string(column, row).unwrap();
                let values: Vec<_> = batch.columns().iter().map(value).collect();
                values.join("|")
            }));
        }
        rows
    }

    /// Makes the table `name` from a query, and opens it.
    pub async fn create(&self, name: &str, query: &str, layout: &str, segment_rows: usize) {
        let sizes = format!("'rodent.segment_rows' '{segment_rows}', 'rodent.chunk_rows' '512'");
        let options = format!("OPTIONS ('rodent.layout' '{layout}', {sizes})");
        let target = format!("'s3://{BUCKET}/{name}' STORED AS RODENT {options}");
        self.run(&format!("COPY ({query}) TO {target}")).await;
        self.open(name).await;
    }

    pub async fn open(&self, name: &str) {
        let source = format!("STORED AS RODENT LOCATION 's3://{BUCKET}/{name}'");
        self.run(&format!("CREATE EXTERNAL TABLE {name} {source}"))
            .await;
    }
}
