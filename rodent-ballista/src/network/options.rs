//! The command-line flags for addresses, the token and TLS.

use std::ffi::OsString;
use std::net::Ipv4Addr;
use std::path::PathBuf;

use datafusion::common::{Result, config_err};

use super::{Authorities, Connector, Server, Token};

const SECURITY: &str = "Security";

/// The flags of any process that connects to others.
#[derive(Clone, Debug, clap::Args)]
pub struct ClientOptions {
    /// A file with the cluster's shared token [default: the variable RODENT_CLUSTER_TOKEN, if set]
    #[arg(long, value_name = "FILE", help_heading = SECURITY)]
    pub token_file: Option<PathBuf>,

    /// Use TLS, and trust the certificate authorities in this PEM file
    #[arg(long, value_name = "FILE", help_heading = SECURITY)]
    pub tls_ca: Option<PathBuf>,
}

/// The flags of a process that also listens.
#[derive(Clone, Debug, clap::Args)]
pub struct ServerOptions {
    /// The address to listen on. Beyond loopback, give a token and TLS too
    #[arg(long, value_name = "IP", default_value_t = Ipv4Addr::LOCALHOST)]
    bind: Ipv4Addr,

    /// The name or address by which other machines reach this one [default: that of --bind]
    #[arg(long, value_name = "HOST")]
    advertise: Option<String>,

    #[command(flatten)]
    client: ClientOptions,

    /// This process's certificate, then any intermediate ones, as a PEM file
    #[arg(long, value_name = "FILE", help_heading = SECURITY)]
    tls_cert: Option<PathBuf>,

    /// The private key of that certificate, as a PEM file
    #[arg(long, value_name = "FILE", help_heading = SECURITY)]
    tls_key: Option<PathBuf>,
}

impl ServerOptions {
    /// Reads the token and the certificates, and warns if the process will be exposed without them.
    pub fn load(&self) -> Result<Server> {
        let host = self.host()?;
        let (authorities, tls) = match (&self.client.tls_ca, &self.tls_cert, &self.tls_key) {
            (None, None, None) => (None, None),
            (Some(authorities), Some(certificate), Some(key)) => {
                let authorities = Authorities::load(authorities)?;
                let tls = authorities.server_config(certificate, key, &host)?;
                (Some(authorities), Some(tls))
            }
            _ => return config_err!("TLS needs all of --tls-cert, --tls-key and --tls-ca"),
        };
        let token = Token::load(self.client.token_file.as_deref())?;
        // This is printed and not logged, so that no setting of `RUST_LOG` hides it.
        if let Some(warning) = exposure_warning(self.bind, token.is_some(), tls.is_some()) {
            eprintln!("warning: {warning}");
        }
        Ok(Server {
            bind: self.bind,
            host,
            connector: Connector { token, authorities },
            tls,
        })
    }

    /// The arguments that give a child process the same address and certificates. They leave out
    /// the token, whose file may be a pipe that can be read only once.
    pub fn child_arguments(&self) -> Result<Vec<OsString>> {
        let mut arguments = vec![
            format!("--bind={}", self.bind).into(),
            format!("--advertise={}", self.host()?).into(),
        ];
        for (flag, path) in [
            ("--tls-ca=", &self.client.tls_ca),
            ("--tls-cert=", &self.tls_cert),
            ("--tls-key=", &self.tls_key),
        ] {
            if let Some(path) = path {
                arguments.push(OsString::from_iter([flag.as_ref(), path.as_os_str()]));
            }
        }
        Ok(arguments)
    }

    /// The flags that a client of this server needs, each after a space, to show to the user.
    pub fn client_flags(&self) -> String {
        let ClientOptions { token_file, tls_ca } = &self.client;
        let flags = [("--token-file", token_file), ("--tls-ca", tls_ca)].into_iter();
        let given = flags.filter_map(|(flag, path)| Some((flag, path.as_ref()?.display())));
        given
            .map(|(flag, path)| format!(" {flag} {path}"))
            .collect()
    }

    fn host(&self) -> Result<String> {
        match &self.advertise {
            Some(host) => Ok(host.clone()),
            None if self.bind.is_unspecified() => config_err!(
                "other machines cannot reach this one as {}; give --advertise HOST too",
                self.bind
            ),
            None => Ok(self.bind.to_string()),
        }
    }
}

/// What a user risks by listening on `bind` with only these protections, if anything.
fn exposure_warning(bind: Ipv4Addr, has_token: bool, has_tls: bool) -> Option<String> {
    const ANYONE: &str = "anyone who reaches it can read and write with this process's credentials";
    let (lack, risk, flags) = match (has_token, has_tls) {
        _ if bind.is_loopback() => return None,
        (true, true) => return None,
        (false, false) => (
            "a token or TLS",
            ANYONE,
            "--token-file, --tls-cert, --tls-key and --tls-ca",
        ),
        (false, true) => ("a token", ANYONE, "--token-file"),
        (true, false) => (
            "TLS",
            "anyone who sees the traffic can read the rows and reuse the token",
            "--tls-cert, --tls-key and --tls-ca",
        ),
    };
    Some(format!(
        "listening on {bind} without {lack}, so {risk}; give {flags}"
    ))
}

#[cfg(test)]
mod tests {
    use super::exposure_warning;

    #[test]
    fn a_process_warns_unless_it_is_on_loopback_or_has_both_protections() {
        for (token, tls, lack) in [
            (false, false, Some("without a token or TLS,")),
            (false, true, Some("without a token,")),
            (true, false, Some("without TLS,")),
            (true, true, None),
        ] {
            let warning = |bind: &str| exposure_warning(bind.parse().unwrap(), token, tls);
            assert_eq!(warning("127.0.0.1"), None);
            assert_eq!(warning("127.8.9.10"), None);
            for bind in ["0.0.0.0", "192.0.2.1"] {
                match (warning(bind), lack) {
                    (Some(warning), Some(lack)) => {
                        assert!(warning.contains(&format!("{bind} {lack}")), "{warning}");
                    }
                    (warning, lack) => assert_eq!(warning.as_deref(), lack),
                }
            }
        }
    }
}
