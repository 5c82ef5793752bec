//! Reading certificates and keys from PEM files, and checking them before they are used.

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use datafusion::common::{Result, config_datafusion_err, config_err};
use rustls::RootCertStore;
use rustls::client::WebPkiServerVerifier;
use rustls::client::danger::ServerCertVerifier;
use rustls::crypto::CryptoProvider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName, UnixTime};
use rustls::sign::CertifiedKey;
use tonic::transport::{ClientTlsConfig, Identity, ServerTlsConfig};

use crate::limits;

/// The certificate authorities that a process trusts. It trusts no others, not even the system's.
#[derive(Clone)]
pub struct Authorities {
    path: PathBuf,
    roots: Arc<RootCertStore>,
}

impl Authorities {
    pub fn load(path: &Path) -> Result<Self> {
        let mut roots = RootCertStore::empty();
        for certificate in certificates(&read(path)?, path)? {
            roots.add(certificate).map_err(|error| {
                config_datafusion_err!("{} has an unusable certificate: {error}", path.display())
            })?;
        }
        Ok(Self {
            path: path.to_owned(),
            roots: Arc::new(roots),
        })
    }

    pub(super) fn client_config(&self) -> ClientTlsConfig {
        ClientTlsConfig::new()
            .trust_anchors(self.roots.roots.iter().cloned())
            .timeout(limits::CONNECT_TIMEOUT)
    }

    /// The TLS settings of a server that others reach as `host`.
    ///
    /// The certificate is checked here as its peers will check it. Otherwise an executor with a bad
    /// one would join the cluster, and fail only when it is first given a task.
    pub(super) fn server_config(
        &self,
        certificate: &Path,
        key: &Path,
        host: &str,
    ) -> Result<ServerTlsConfig> {
        let (chain_pem, key_pem) = (read(certificate)?, read(key)?);
        let chain = certificates(&chain_pem, certificate)?;
        let (certificate, key) = (certificate.display(), key.display());
        self.verify(&chain, host).map_err(|error| {
            config_datafusion_err!(
                "others would refuse the certificate in {certificate}: {error}; it must be signed by {self} and name `{host}`, which --advertise sets"
            )
        })?;
        // The parser's own message could quote a line of the key.
        let Ok(private) = PrivateKeyDer::from_pem_slice(&key_pem) else {
            return config_err!("{key} has no unencrypted private key in PEM form");
        };
        CertifiedKey::from_der(chain, private, &crypto_provider()).map_err(|error| {
            config_datafusion_err!(
                "{key} is not the key of the certificate in {certificate}: {error}"
            )
        })?;
        Ok(ServerTlsConfig::new()
            .identity(Identity::from_pem(chain_pem, key_pem))
            .timeout(limits::CONNECT_TIMEOUT))
    }

    fn verify(
        &self,
        chain: &[CertificateDer],
        host: &str,
    ) -> Result<(), Box<dyn std::error::Error>> {
        let (roots, provider) = (Arc::clone(&self.roots), crypto_provider());
        let verifier = WebPkiServerVerifier::builder_with_provider(roots, provider).build()?;
        let name = ServerName::try_from(host)?;
        verifier.verify_server_cert(&chain[0], &chain[1..], &name, &[], UnixTime::now())?;
        Ok(())
    }
}

impl fmt::Display for Authorities {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "an authority in {}", self.path.display())
    }
}

impl fmt::Debug for Authorities {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_tuple("Authorities").field(&self.path).finish()
    }
}

/// The cryptography that tonic's connections use, so that the checks here accept what they will.
#[allow(
    deprecated,
    reason = "it lacks post-quantum key exchange, and these checks exchange no keys"
)]
fn crypto_provider() -> Arc<CryptoProvider> {
    let installed = CryptoProvider::get_default().cloned();
    installed.unwrap_or_else(|| Arc::new(rustls::crypto::ring::default_provider()))
}

fn read(path: &Path) -> Result<Vec<u8>> {
    std::fs::read(path)
        .map_err(|error| config_datafusion_err!("cannot read {}: {error}", path.display()))
}

/// The certificates in a PEM file, of which there must be at least one.
fn certificates(pem: &[u8], path: &Path) -> Result<Vec<CertificateDer<'static>>> {
    match CertificateDer::pem_slice_iter(pem).collect::<Result<Vec<_>, _>>() {
        Ok(certificates) if !certificates.is_empty() => Ok(certificates),
        _ => config_err!("{} has no certificate in PEM form", path.display()),
    }
}
