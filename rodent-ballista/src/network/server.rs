//! Incoming connections. Every port is served here, behind the cluster's TLS and token.

use std::net::Ipv4Addr;
use std::time::Duration;

use ballista_core::utils::{GrpcServerConfig, create_grpc_server};
use datafusion::common::{Result, exec_datafusion_err};
use futures::StreamExt;
use futures::channel::mpsc::{UnboundedSender, unbounded};
use tokio::net::{TcpListener, TcpStream};
use tokio::time::{sleep, timeout};
use tonic::service::{InterceptorLayer, Routes};
use tonic::transport::server::TcpIncoming;
use tonic::transport::{self, ServerTlsConfig};
use tonic::{Request, Status};

use super::Connector;
use crate::limits;

/// The first byte that a TLS client sends, which marks a handshake record.
const TLS_HANDSHAKE: u8 = 22;

/// The network side of a scheduler or an executor.
#[derive(Clone)]
pub struct Server {
    pub(super) bind: Ipv4Addr,
    /// The name by which other processes reach this one.
    pub host: String,
    /// How this process connects to others. It demands the same token of them.
    pub connector: Connector,
    pub(super) tls: Option<ServerTlsConfig>,
}

impl Server {
    /// Whether there is neither a token nor TLS.
    pub fn is_open(&self) -> bool {
        self.connector.token.is_none() && self.tls.is_none()
    }

    /// Listens on `port`, or on a free one for 0. `remedy` names the port in an error.
    pub async fn listen(&self, port: u16, remedy: &str) -> Result<TcpListener> {
        let bind = self.bind;
        TcpListener::bind((bind, port)).await.map_err(|error| {
            exec_datafusion_err!(
                "cannot listen on {bind}:{port}: {error}; give another {remedy} or --bind"
            )
        })
    }

    /// Serves `routes` to the callers that have the token and use TLS, if those are required.
    pub async fn serve(&self, listener: TcpListener, routes: Routes) -> Result<()> {
        let served = self.try_serve(listener, routes).await;
        served.map_err(|error| exec_datafusion_err!("cannot serve on {}: {error:?}", self.bind))
    }

    async fn try_serve(
        &self,
        listener: TcpListener,
        routes: Routes,
    ) -> Result<(), transport::Error> {
        let config = GrpcServerConfig::default();
        let incoming = TcpIncoming::from(listener)
            .with_nodelay(Some(true))
            .with_keepalive(Some(Duration::from_secs(config.tcp_keepalive_seconds)));
        let token = self.connector.token.clone();
        let authenticate = move |mut request: Request<()>| {
            if let Some(token) = &token {
                token.authenticate(&mut request)?;
            }
            Ok(request)
        };
        let server = create_grpc_server(&config).layer(InterceptorLayer::new(authenticate));
        let Some(tls) = self.tls.clone() else {
            return server.serve_with_incoming(routes.prepare(), incoming).await;
        };

        // A caller without TLS would see only a broken connection. To tell it why, hand it to a
        // second server that has no services and refuses every request.
        let refuse = |_: Request<()>| -> Result<Request<()>, Status> {
            Err(Status::failed_precondition(
                "this cluster requires TLS; give --tls-ca with its authority's certificate",
            ))
        };
        let refuser = create_grpc_server(&config).layer(InterceptorLayer::new(refuse));
        let ((to_server, encrypted), (to_refuser, unencrypted)) = (unbounded(), unbounded());
        let server = server.tls_config(tls)?;
        tokio::select! {
            () = route_by_protocol(incoming, to_server, to_refuser) => Ok(()),
            ended = server.serve_with_incoming(routes.prepare(), encrypted) => ended,
            ended = refuser.serve_with_incoming(Routes::default(), unencrypted) => ended,
        }
    }
}

type Connections = UnboundedSender<std::io::Result<TcpStream>>;

/// Sends each connection to `tls` or to `other`, according to its first byte.
async fn route_by_protocol(mut incoming: TcpIncoming, tls: Connections, other: Connections) {
    while let Some(accepted) = incoming.next().await {
        let Ok(connection) = accepted else {
            // The usual cause is a lack of file descriptors, which passes.
            sleep(limits::RETRY_PAUSE).await;
            continue;
        };
        let (tls, other) = (tls.clone(), other.clone());
        // Wait in a task of its own, so that a silent caller does not hold up the next one.
        tokio::spawn(async move {
            let mut first = [0];
            if let Ok(Ok(1)) = timeout(limits::CONNECT_TIMEOUT, connection.peek(&mut first)).await {
                let server = if first == [TLS_HANDSHAKE] { tls } else { other };
                server.unbounded_send(Ok(connection)).ok();
            }
        });
    }
}
