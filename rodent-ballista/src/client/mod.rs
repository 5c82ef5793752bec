//! The client: a session whose planner sends to the cluster whatever can run there.

mod errors;
mod planner;
mod remote;
mod renderers;
mod settings;
mod split;
mod subqueries;

use std::path::PathBuf;
use std::sync::Arc;

use ballista_core::extension::SessionConfigExt;
use ballista_core::optimizer::with_ballista_optimizer_rules;
use datafusion::common::{Result, config_err, exec_err};
use datafusion::execution::{SessionStateBuilder, TaskContext};
use datafusion::prelude::SessionContext;
use rodent_provider::distributed::with_renderers;
use url::Url;

use crate::network::{Address, Authorities, ConnectError, Connector, Token};
use crate::{limits, node};
use planner::ClusterPlanner;
use renderers::ClusterRenderers;
use subqueries::with_checked_subqueries;

/// Makes a session run its statements on the cluster whose scheduler is at `host:port`. [`Client`]
/// has options.
///
/// # Errors
/// See [`Client::connect`].
pub async fn connect(ctx: &SessionContext, scheduler: &str) -> Result<()> {
    Client::new(scheduler).connect(ctx).await
}

/// How a session uses a cluster. For one that has a token and TLS:
///
/// ```no_run
/// # async fn example(ctx: &datafusion::prelude::SessionContext) -> datafusion::error::Result<()> {
/// rodent_ballista::Client::new("head:50050")
///     .with_token_file("token")
///     .with_tls_ca("ca.pem")
///     .connect(ctx)
///     .await
/// # }
/// ```
#[derive(Clone, Debug)]
pub struct Client {
    scheduler: String,
    partitions: usize,
    shared_files: Option<bool>,
    token: Option<Token>,
    token_file: Option<PathBuf>,
    tls_ca: Option<PathBuf>,
}

impl Client {
    /// A client of the scheduler at `host` or `host:port`.
    pub fn new(scheduler: impl Into<String>) -> Self {
        Self {
            scheduler: scheduler.into(),
            partitions: limits::PARTITIONS,
            shared_files: None,
            token: None,
            token_file: None,
            tls_ca: None,
        }
    }

    /// The most partitions of a scan or a shuffle, 16 by default. Give the cluster's cores, or a
    /// multiple. `SET datafusion.execution.target_partitions` changes it later.
    pub fn with_partitions(mut self, partitions: usize) -> Self {
        self.partitions = partitions;
        self
    }

    /// Says whether a local path names the same files on every machine of the cluster. If not, the
    /// client reads and writes local tables itself. By default, files are taken to be shared if the
    /// scheduler is on loopback.
    pub fn with_shared_files(mut self, shared: bool) -> Self {
        self.shared_files = Some(shared);
        self
    }

    /// Gives the cluster's shared token. Without this or [`with_token_file`](Self::with_token_file),
    /// the token is that in the environment variable `RODENT_CLUSTER_TOKEN`, if it is set.
    pub fn with_token(mut self, token: impl AsRef<str>) -> Self {
        self.token = Some(Token::new(token.as_ref()));
        self
    }

    /// Reads the cluster's shared token from a file when connecting.
    pub fn with_token_file(mut self, path: impl Into<PathBuf>) -> Self {
        (self.token, self.token_file) = (None, Some(path.into()));
        self
    }

    /// Uses TLS, and trusts only the certificate authorities in the PEM file at `path`.
    pub fn with_tls_ca(mut self, path: impl Into<PathBuf>) -> Self {
        self.tls_ca = Some(path.into());
        self
    }

    /// Makes `ctx` use the cluster from now on. Its tables, functions and stores stay, and it gets
    /// the optimizer settings that Ballista needs. Prepared statements must be prepared again.
    ///
    /// # Errors
    /// If the address is not valid or no scheduler listens there, if the client and the scheduler
    /// disagree about the token or TLS, or if `ctx` is connected already.
    pub async fn connect(self, ctx: &SessionContext) -> Result<()> {
        let (scheduler, connector) = (Address::parse(&self.scheduler)?, self.connector()?);
        let scheduler_ip = match connector.check(&scheduler).await {
            Ok(ip) => ip,
            Err(ConnectError::Refused(message)) => return exec_err!("{message}"),
            Err(ConnectError::Unreachable(message)) => {
                return exec_err!("{message}; `rodent-cluster local` starts one");
            }
        };
        let cluster = Arc::new(Cluster {
            scheduler,
            connector,
            shared_files: self.shared_files.unwrap_or(scheduler_ip.is_loopback()),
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
        with_renderers(&mut config, Arc::new(ClusterRenderers::new(&cluster, None)));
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

    fn connector(&self) -> Result<Connector> {
        let token = match self.token.clone() {
            Some(token) => Some(token.validated("`with_token`")?),
            None => Token::load(self.token_file.as_deref())?,
        };
        let authorities = self.tls_ca.as_deref().map(Authorities::load).transpose()?;
        Ok(Connector { token, authorities })
    }
}

/// What a client knows of its cluster.
#[derive(Debug)]
struct Cluster {
    scheduler: Address,
    connector: Connector,
    shared_files: bool,
    /// A context with the functions that the cluster has, which are DataFusion's own.
    functions: Arc<TaskContext>,
}

impl Cluster {
    fn scheduler_url(&self) -> String {
        self.connector.url(&self.scheduler)
    }

    /// Whether the cluster finds the same files at `location` as the client does. A URL that may
    /// hold a secret is never sent, so the answer for it is no.
    fn can_access(&self, location: &str) -> bool {
        Url::parse(location).is_ok_and(|url| match url.scheme() {
            _ if url.password().is_some() || url.query().is_some() => false,
            "file" => self.shared_files,
            scheme => node::StoreKind::of(scheme).is_some(),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn secrets_and_private_stores_stay_with_the_client() {
        let cluster = Cluster {
            scheduler: Address::parse("localhost").unwrap(),
            connector: Connector::default(),
            shared_files: false,
            functions: Arc::default(),
        };
        assert!(cluster.can_access("s3://bucket/t"));
        for private in [
            "s3://key:secret@bucket/t",
            "az://c/t?sig=x",
            "file:///t",
            "memory:///t",
        ] {
            assert!(!cluster.can_access(private), "{private}");
        }
    }
}
