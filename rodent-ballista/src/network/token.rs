//! The secret that the processes of a cluster share, and how a request proves that it knows it.
//!
//! Ballista opens most connections itself, and the only header that it lets us set on all of them
//! is `user-agent`. So a request carries the token's SHA-256 digest there. The digest has a fixed
//! length and is valid in a header whatever the token contains. It grants the same access as the
//! token does, so it is kept just as secret.

use std::env::VarError;
use std::fmt;
use std::fs::File;
use std::io::Read;
use std::path::Path;
use std::sync::Arc;

use datafusion::common::{Result, config_datafusion_err, config_err};
use ring::digest::{SHA256, digest};
use subtle::ConstantTimeEq;
use tonic::{Request, Status};

use crate::limits;

/// The environment variable that holds the token when no file is named.
pub const TOKEN_VARIABLE: &str = "RODENT_CLUSTER_TOKEN";

const HEADER: &str = "user-agent";
const PREFIX: &str = "rodent-token/";

/// A token. It has no `Display`, and its `Debug` hides it.
#[derive(Clone)]
pub struct Token {
    secret: Arc<str>,
    /// What a request carries: [`PREFIX`] and the digest in hexadecimal.
    credential: Arc<str>,
}

impl Token {
    /// Spaces and line ends around `secret` are ignored, since files tend to gain them.
    pub fn new(secret: &str) -> Self {
        let secret = secret.trim();
        let digest = digest(&SHA256, secret.as_bytes());
        let hex = digest.as_ref().iter().map(|byte| format!("{byte:02x}"));
        Self {
            secret: secret.into(),
            credential: format!("{PREFIX}{}", hex.collect::<String>()).into(),
        }
    }

    /// The token in `file` or, without one, in the environment if that has any.
    pub fn load(file: Option<&Path>) -> Result<Option<Self>> {
        let (secret, origin) = match (file, std::env::var(TOKEN_VARIABLE)) {
            (Some(path), _) => (read(path)?, path.display().to_string()),
            (None, Ok(secret)) => (secret, TOKEN_VARIABLE.to_owned()),
            (None, Err(VarError::NotPresent)) => return Ok(None),
            // This error's own message would quote the value.
            (None, Err(VarError::NotUnicode(_))) => {
                return config_err!("the token in {TOKEN_VARIABLE} is not UTF-8 text");
            }
        };
        Self::new(&secret).validated(&origin).map(Some)
    }

    /// Refuses a token that is surely a mistake, such as an empty one from an unset shell variable.
    pub fn validated(self, origin: &str) -> Result<Self> {
        match self.secret.len() {
            0 => config_err!("the token in {origin} is empty; `openssl rand -hex 32` makes one"),
            1..=limits::TOKEN_BYTES => Ok(self),
            _ => config_err!(
                "the token in {origin} is longer than {} bytes",
                limits::TOKEN_BYTES
            ),
        }
    }

    /// The token itself, to put in the environment of a child process.
    pub fn expose(&self) -> &str {
        &self.secret
    }

    /// The `user-agent` of a request that has this token.
    pub(super) fn user_agent(&self) -> &str {
        &self.credential
    }

    /// Checks that `request` has this token, and takes it out so that no handler can log it.
    pub(super) fn authenticate(&self, request: &mut Request<()>) -> Result<(), Status> {
        let header = request.metadata_mut().remove(HEADER);
        let header = header.as_ref().and_then(|value| value.to_str().ok());
        // tonic appends its own name and version.
        let mut words = header.unwrap_or_default().split(' ');
        let Some(given) = words.find(|word| word.starts_with(PREFIX)) else {
            return Err(Status::unauthenticated(format!(
                "this cluster requires a token; give --token-file or set {TOKEN_VARIABLE}"
            )));
        };
        match bool::from(given.as_bytes().ct_eq(self.credential.as_bytes())) {
            true => Ok(()),
            false => Err(Status::unauthenticated(
                "the token is not this cluster's; give every process the same one",
            )),
        }
    }
}

fn read(path: &Path) -> Result<String> {
    // Read past the limit, so that a file that is too long is refused and not cut short.
    let (most, mut text) = (2 * limits::TOKEN_BYTES as u64, String::new());
    let read = File::open(path).and_then(|file| file.take(most).read_to_string(&mut text));
    read.map(|_| text).map_err(|error| {
        config_datafusion_err!("cannot read the token in {}: {error}", path.display())
    })
}

impl fmt::Debug for Token {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("Token(hidden)")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_whole_credential_is_accepted_and_it_is_taken_out() {
        let token = Token::new(" abc\r\n");
        // The digest of "abc" is a published test vector of SHA-256.
        let right = "rodent-token/ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad";
        for (header, accepted) in [
            (format!("{right} tonic/0.14"), true),
            (format!("{right}0"), false),
            (right[..right.len() - 1].to_owned(), false),
            (PREFIX.to_owned(), false),
            ("abc".to_owned(), false),
        ] {
            let mut request = Request::new(());
            let value = header.parse().unwrap();
            request.metadata_mut().insert(HEADER, value);
            let outcome = token.authenticate(&mut request);
            assert_eq!(outcome.is_ok(), accepted, "{header}");
            assert!(request.metadata().is_empty());
        }
        assert!(token.authenticate(&mut Request::new(())).is_err());
    }
}
