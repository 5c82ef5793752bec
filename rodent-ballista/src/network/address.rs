//! The address of a scheduler, as a user writes it.

use std::fmt;

use datafusion::common::{Result, config_datafusion_err};
use url::Url;

use crate::limits;

#[derive(Clone, Debug, PartialEq)]
pub struct Address {
    pub host: String,
    pub port: u16,
}

impl Address {
    /// Reads `host` or `host:port`. It may follow `df://`, as it does for Ballista's other clients.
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
            config_datafusion_err!("`{text}` is not a scheduler's address; write host:port")
        })
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}:{}", self.host, self.port)
    }
}

#[cfg(test)]
mod tests {
    use super::Address;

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
}
