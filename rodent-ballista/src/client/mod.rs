//! The client: a session whose planner sends to the cluster whatever can run there.

mod failure;
mod planner;
mod remote;
mod renderers;
mod settings;
mod split;
mod subqueries;

use std::net::IpAddr;
use std::sync::Arc;

use ballista_core::extension::SessionConfigExt;
use ballista_core::optimizer::with_ballista_optimizer_rules;
use datafusion::common::{Result, config_datafusion_err, config_err, exec_datafusion_err};
use datafusion::execution::{SessionStateBuilder, TaskContext};
use datafusion::prelude::SessionContext;
use rodent_provider::distributed::with_renderers;
use tokio::net::TcpStream;
use url::Url;

use crate::{limits, node};
use planner::ClusterPlanner;
use renderers::Executors;
use subqueries::with_checked_subqueries;

/// Makes a session run its statements on the cluster whose scheduler is at `host:port`. [`Client`]
/// has options.
///
/// # Errors
/// See [`Client::connect`].
pub async fn connect(ctx: &SessionContext, scheduler: &str) -> Result<()> {
    Client::new(scheduler).connect(ctx).await
}

/// How a session uses a cluster.
#[derive(Clone, Debug)]
pub struct Client {
    scheduler: String,
    partitions: usize,
    shared_files: Option<bool>,
}

impl Client {
    /// A client of the scheduler at `host` or `host:port`.
    pub fn new(scheduler: impl Into<String>) -> Self {
        Self {
            scheduler: scheduler.into(),
            partitions: limits::PARTITIONS,
            shared_files: None,
        }
    }

    /// The most partitions of a scan or a shuffle, 16 unless told. Give the cluster's cores, or a
    /// multiple. `SET datafusion.execution.target_partitions` changes it later.
    pub fn with_partitions(mut self, partitions: usize) -> Self {
        self.partitions = partitions;
        self
    }

    /// Says whether a local path names the same files on every machine of the cluster. If not, the
    /// client reads and writes those itself. Unless told, it does if the scheduler is on loopback.
    pub fn with_shared_files(mut self, shared: bool) -> Self {
        self.shared_files = Some(shared);
        self
    }

    /// Makes `ctx` use the cluster from now on. Its tables, functions and stores stay, and it gets
    /// the optimizer settings that Ballista needs. Prepared statements must be prepared again.
    ///
    /// # Errors
    /// If the address is not valid or nothing listens there, or `ctx` is connected already.
    pub async fn connect(self, ctx: &SessionContext) -> Result<()> {
        let address = Address::parse(&self.scheduler)?;
        let cluster = Arc::new(Cluster {
            shared_files: self
                .shared_files
                .unwrap_or(address.probe().await?.is_loopback()),
            url: format!("http://{address}"),
            functions: SessionContext::new().task_ctx(),
        });
        let state = ctx.state_ref();
        let mut state = state.write();
        if state.config().get_extension::<Cluster>().is_some() {
            return config_err!("this session is connected to a cluster already; use a new one");
        }
        let config = node::with_limits(state.config().clone().upgrade_for_ballista());
        let mut config = config
            .with_target_partitions(self.partitions)
            .with_extension(Arc::clone(&cluster));
        let optimizer = &mut config.options_mut().optimizer;
        optimizer.enable_physical_uncorrelated_scalar_subquery = true;
        with_renderers(&mut config, Arc::new(Executors::new(&cluster, None)));
        let planner = ClusterPlanner::new(cluster, Arc::clone(state.query_planner()));
        *state = SessionStateBuilder::new_from_existing(state.clone())
            .with_session_id(state.session_id().to_owned())
            .with_config(config.with_create_default_catalog_and_schema(false))
            .with_optimizer_rules(with_checked_subqueries(with_ballista_optimizer_rules(
                state.optimizers(),
            )))
            .with_query_planner(Arc::new(planner))
            .build();
        Ok(())
    }
}

/// What a client knows of its cluster.
#[derive(Debug)]
struct Cluster {
    url: String,
    shared_files: bool,
    /// A context with the functions that the cluster has, which are DataFusion's own.
    functions: Arc<TaskContext>,
}

impl Cluster {
    /// Whether the cluster finds the same files at `location`. A URL with a secret in it stays here.
    fn reaches(&self, location: &str) -> bool {
        Url::parse(location).is_ok_and(|url| match url.scheme() {
            _ if url.password().is_some() || url.query().is_some() => false,
            "file" => self.shared_files,
            scheme => node::Service::of(scheme).is_some(),
        })
    }
}

/// Where a scheduler listens.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Address {
    pub host: String,
    pub port: u16,
}

impl Address {
    /// Reads `host` or `host:port`, which Ballista's other clients write after `df://`.
    pub fn parse(text: &str) -> Result<Self> {
        let bare = text.strip_prefix("df://").unwrap_or(text);
        let plain = |url: &Url| url.username().is_empty() && url.path().len() <= 1;
        let address = Url::parse(&format!("df://{bare}")).ok().filter(plain);
        let address = address.and_then(|url| {
            Some(Self {
                host: url.host_str()?.to_owned(),
                port: url.port().unwrap_or(limits::SCHEDULER_PORT),
            })
        });
        address.ok_or_else(|| {
            config_datafusion_err!("`{text}` is no scheduler's address; write host:port")
        })
    }

    /// Checks that something listens there, and returns its IP address.
    async fn probe(&self) -> Result<IpAddr> {
        let connecting = TcpStream::connect(self.to_string());
        let peer = async {
            let connected = tokio::time::timeout(limits::CONNECT_TIME, connecting).await;
            connected??.peer_addr()
        };
        peer.await.map(|peer| peer.ip()).map_err(|error| {
            exec_datafusion_err!(
                "cannot reach a scheduler at {self}: {error}; `rodent-cluster local` starts one"
            )
        })
    }
}

impl std::fmt::Display for Address {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(f, "{}:{}", self.host, self.port)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn addresses() {
        let parse = |text| Address::parse(text).map(|address| address.to_string());
        assert_eq!(parse("localhost").unwrap(), "localhost:50050");
        assert_eq!(parse("df://127.0.0.1:80/").unwrap(), "127.0.0.1:80");
        assert_eq!(parse("[::1]:7").unwrap(), "[::1]:7");
        for bad in ["", "a:b", "a:70000", "http://a:1", "a/b", "me@a"] {
            assert!(parse(bad).is_err(), "{bad}");
        }
    }

    #[test]
    fn secrets_and_private_stores_stay_with_the_client() {
        let cluster = Cluster {
            url: String::new(),
            shared_files: false,
            functions: Arc::default(),
        };
        assert!(cluster.reaches("s3://bucket/t"));
        for private in [
            "s3://key:secret@bucket/t",
            "az://c/t?sig=x",
            "file:///t",
            "memory:///t",
        ] {
            assert!(!cluster.reaches(private), "{private}");
        }
    }
}
