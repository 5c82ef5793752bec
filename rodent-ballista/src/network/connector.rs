//! Outgoing connections, which carry the cluster's token and check its certificates.

use std::error::Error;
use std::net::IpAddr;
use std::sync::Arc;

use ballista_core::extension::{EndpointOverrideFn, SessionConfigExt};
use ballista_core::serde::protobuf::GetJobStatusParams;
use ballista_core::serde::protobuf::scheduler_grpc_client::SchedulerGrpcClient;
use ballista_core::utils::{GrpcClientConfig, create_grpc_client_endpoint};
use datafusion::prelude::SessionConfig;
use tokio::net::TcpStream;
use tokio::time::timeout;
use tonic::Code;
use tonic::transport::{self, Channel, Endpoint};

use super::{Address, Authorities, TOKEN_VARIABLE, Token};
use crate::limits;

/// What a process needs in order to connect to the others. The default has no token and no TLS.
#[derive(Clone, Debug, Default)]
pub struct Connector {
    pub token: Option<Token>,
    /// Connections use TLS if this is set.
    pub authorities: Option<Authorities>,
}

/// Why a scheduler cannot be used, as a message for the user.
pub enum ConnectError {
    /// No scheduler answered. One may yet start.
    Unreachable(String),
    /// The two sides disagree about the token or TLS, so trying again would not help.
    Refused(String),
}

impl Connector {
    pub fn url(&self, address: &Address) -> String {
        match self.authorities {
            Some(_) => format!("https://{address}"),
            None => format!("http://{address}"),
        }
    }

    /// Applies this connector to the connections that Ballista opens for a session's jobs.
    pub fn configure(&self, config: SessionConfig) -> SessionConfig {
        config
            .with_ballista_use_tls(self.authorities.is_some())
            .with_ballista_override_create_grpc_client_endpoint(self.endpoint_override())
    }

    /// The hook through which Ballista passes an endpoint before it connects to it.
    pub fn endpoint_override(&self) -> EndpointOverrideFn {
        let connector = self.clone();
        Arc::new(move |endpoint| Ok(connector.secure(endpoint)?))
    }

    fn secure(&self, mut endpoint: Endpoint) -> Result<Endpoint, transport::Error> {
        if let Some(authorities) = &self.authorities {
            // Ballista's scheduler always dials `http://`, for which tonic would skip TLS without
            // a word. An endpoint's URL cannot be changed, so make a new one.
            if let Some(rest) = endpoint.uri().to_string().strip_prefix("http://") {
                endpoint = default_endpoint(format!("https://{rest}"))?;
            }
            endpoint = endpoint.tls_config(authorities.client_config())?;
        }
        match &self.token {
            Some(token) => endpoint.user_agent(token.user_agent()),
            None => Ok(endpoint),
        }
    }

    /// Opens a connection to the scheduler at `address`.
    pub async fn scheduler(
        &self,
        address: &Address,
    ) -> Result<SchedulerGrpcClient<Channel>, ConnectError> {
        let endpoint = default_endpoint(self.url(address)).and_then(|plain| self.secure(plain));
        let channel = async { endpoint?.connect().await }.await;
        let channel = channel.map_err(|error| self.diagnose(address, &error))?;
        Ok(SchedulerGrpcClient::new(channel)
            .max_encoding_message_size(limits::MESSAGE_BYTES as usize)
            .max_decoding_message_size(limits::MESSAGE_BYTES as usize))
    }

    /// Checks that a scheduler listens at `address` and accepts us, and returns its IP address.
    pub async fn check(&self, address: &Address) -> Result<IpAddr, ConnectError> {
        let connecting = timeout(
            limits::CONNECT_TIMEOUT,
            TcpStream::connect(address.to_string()),
        );
        let peer = async { connecting.await??.peer_addr() }.await;
        let peer = peer.map_err(|error| self.diagnose(address, &error))?;

        // Ask without the token first. That shows whether the scheduler wants one, and the token
        // is not sent in the clear by a user who forgot that the cluster has TLS.
        let anonymous = Self {
            token: None,
            ..self.clone()
        };
        let refusal = match (anonymous.ping(address).await?, &self.token) {
            (Some(status), Some(_)) if status.code() == Code::Unauthenticated => {
                self.ping(address).await?
            }
            (None, Some(_)) => {
                return Err(ConnectError::Refused(format!(
                    "the scheduler at {address} has no token, but this process has one; start the scheduler with it, or leave out --token-file and {TOKEN_VARIABLE} here"
                )));
            }
            (refusal, _) => refusal,
        };
        match refusal {
            None => Ok(peer.ip()),
            Some(status) => Err(ConnectError::Refused(format!(
                "the scheduler at {address} refused the connection: {}",
                status.message()
            ))),
        }
    }

    /// Makes a request that has no effect, and returns the scheduler's refusal if there is one.
    async fn ping(&self, address: &Address) -> Result<Option<tonic::Status>, ConnectError> {
        let mut scheduler = self.scheduler(address).await?;
        let answer = scheduler.get_job_status(GetJobStatusParams::default());
        match answer.await.map_err(|status| (status.code(), status)) {
            Ok(_) => Ok(None),
            Err((Code::Unauthenticated | Code::FailedPrecondition, status)) => Ok(Some(status)),
            Err((_, status)) => Err(self.diagnose(address, &status)),
        }
    }

    /// Turns a failure to connect into a message that names its cause.
    fn diagnose(&self, address: &Address, error: &(dyn Error + 'static)) -> ConnectError {
        let causes = || std::iter::successors(Some(error), |&error| error.source());
        let tls_error = causes().find_map(|cause| {
            let inner = cause.downcast_ref::<std::io::Error>()?.get_ref()?;
            inner.downcast_ref::<rustls::Error>()
        });
        match (tls_error, &self.authorities) {
            (Some(rustls::Error::InvalidMessage(_)), _) => ConnectError::Refused(format!(
                "the scheduler at {address} does not use TLS; start it with a certificate, or leave out the TLS options here"
            )),
            (Some(cause), Some(authorities)) => ConnectError::Refused(format!(
                "cannot trust the scheduler at {address}: {cause}; its certificate must be signed by {authorities} and name `{}`",
                address.host
            )),
            _ => ConnectError::Unreachable(format!(
                "cannot reach a scheduler at {address}: {}",
                causes().last().unwrap_or(error)
            )),
        }
    }
}

/// An endpoint with Ballista's default timeouts and keep-alives.
fn default_endpoint(url: String) -> Result<Endpoint, transport::Error> {
    create_grpc_client_endpoint(url, Some(&GrpcClientConfig::default()))
}
