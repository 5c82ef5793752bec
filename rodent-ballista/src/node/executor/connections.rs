//! Reusing connections to other executors. A shuffle fetches many small pieces from each, and a
//! new connection for every piece would cost a TCP and a TLS handshake.

use std::fmt;
use std::sync::Arc;
use std::time::Instant;

use async_trait::async_trait;
use ballista_core::client::BallistaClient;
use ballista_core::client_pool::{BallistaClientPool, PooledClient};
use ballista_core::error::Result;
use ballista_core::extension::BallistaConfigGrpcEndpoint;
use ballista_core::utils::GrpcClientConfig;
use parking_lot::Mutex;

use crate::limits;

#[derive(Default)]
pub struct ConnectionPool {
    /// The most recently used connection is last.
    idle: Arc<Mutex<Vec<IdleConnection>>>,
}

struct IdleConnection {
    /// The other executor's host and port, and the settings that the connection was made with.
    peer: (String, u16, GrpcClientConfig),
    client: BallistaClient,
    since: Instant,
}

impl fmt::Debug for ConnectionPool {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_struct("ConnectionPool").finish_non_exhaustive()
    }
}

#[async_trait]
impl BallistaClientPool for ConnectionPool {
    async fn acquire(
        &self,
        host: &str,
        port: u16,
        config: &GrpcClientConfig,
        endpoint_override: Option<Arc<BallistaConfigGrpcEndpoint>>,
    ) -> Result<PooledClient> {
        self.evict_idle().await;
        let peer = (host.to_owned(), port, config.clone());
        let reused = {
            let mut idle = self.idle.lock();
            let found = idle.iter().rposition(|connection| connection.peer == peer);
            found.map(|position| idle.remove(position).client)
        };
        let client = match reused {
            Some(client) => client,
            None => {
                let connecting = BallistaClient::try_new(
                    host,
                    port,
                    config.max_message_size,
                    config.use_tls,
                    endpoint_override,
                    config.io_retries_times,
                    config.io_retry_wait_time_ms,
                    config.initial_connection_window_size,
                    config.initial_stream_window_size,
                );
                connecting.await?
            }
        };
        let idle = Arc::clone(&self.idle);
        let give_back = move |client| {
            let since = Instant::now();
            idle.lock().push(IdleConnection {
                peer,
                client,
                since,
            });
        };
        Ok(PooledClient::new(client, Box::new(give_back)))
    }

    async fn evict_idle(&self) {
        let mut idle = self.idle.lock();
        idle.retain(|connection| connection.since.elapsed() < limits::IDLE_CONNECTION_TIMEOUT);
    }
}
