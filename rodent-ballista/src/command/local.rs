//! A whole cluster on one machine: a scheduler in this process, and executors as its children.

use std::num::NonZeroUsize;
use std::process::Stdio;

use datafusion::common::{Result, exec_err};
use futures::future::try_join_all;
use rodent_provider::Plugin;
use tokio::io::{AsyncBufReadExt, BufReader};
use tokio::process::{Child, Command};

use crate::network::{Address, TOKEN_VARIABLE, Token};
use crate::node::{executor, scheduler};

#[derive(Debug, clap::Args)]
pub struct Options {
    /// How many executors to start; they share the machine's cores
    #[arg(long, value_name = "N", default_value_t = 2)]
    #[arg(value_parser = clap::value_parser!(u16).range(1..=64))]
    executors: u16,

    /// Each executor's memory for sorts, joins and rendering
    #[arg(short, long, value_name = "SIZE", default_value = "2G", value_parser = executor::parse_size)]
    memory_limit: usize,

    #[command(flatten)]
    scheduler: scheduler::Options,
}

pub async fn run(options: &Options, plugin: Plugin) -> Result<()> {
    let server = options.scheduler.network.load()?;
    let token = server.connector.token.clone();
    let (address, serving) = scheduler::start(&options.scheduler, server, plugin).await?;
    let executors = async {
        let starting =
            (0..options.executors).map(|_| start_executor(options, &address, token.as_ref()));
        // Each executor stops when its standard input closes, so none outlives this process even
        // if it is killed.
        let _children = try_join_all(starting).await?;
        println!("cluster ready on {address}");
        let flags = options.scheduler.network.client_flags();
        println!("connect with: rodent-cluster sql --scheduler {address}{flags}");
        Ok(tokio::signal::ctrl_c().await?)
    };
    tokio::select! {
        outcome = serving => outcome,
        outcome = executors => outcome,
    }
}

async fn start_executor(
    options: &Options,
    scheduler: &Address,
    token: Option<&Token>,
) -> Result<Child> {
    let cores = std::thread::available_parallelism().map_or(1, NonZeroUsize::get);
    let mut child = Command::new(std::env::current_exe()?)
        .args(["executor", "--until-stdin-closes"])
        .arg(format!("--scheduler={scheduler}"))
        .args(options.scheduler.network.child_arguments()?)
        // Other users of the machine can read a process's arguments, but not its environment.
        .envs(token.map(|token| (TOKEN_VARIABLE, token.expose())))
        .arg(format!(
            "--cores={}",
            cores.div_ceil(options.executors.into())
        ))
        .arg(format!("--memory-limit={}K", options.memory_limit >> 10))
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()?;
    let mut line = String::new();
    let output = child.stdout.as_mut().expect("it is piped");
    BufReader::new(output).read_line(&mut line).await?;
    if !line.starts_with(executor::READY) {
        return exec_err!("an executor did not start; its error is above");
    }
    Ok(child)
}
