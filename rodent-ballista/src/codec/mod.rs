//! The plan codecs. Each encodes RodentStore's nodes, and leaves all others to Ballista's.

mod logical;
mod physical;

use datafusion::common::{DataFusionError, Result, exec_datafusion_err, exec_err};
use prost::Message;

pub use logical::LogicalCodec;
pub use physical::PhysicalCodec;

/// Begins every node of ours. No protobuf message, and so none of Ballista's, begins with a zero.
const MARK: &[u8] = b"\0rodent ";
const RELEASE: &str = env!("CARGO_PKG_VERSION");

fn seal(body: &[u8], buffer: &mut Vec<u8>) {
    buffer.extend([MARK, RELEASE.as_bytes(), b"\0", body].concat());
}

/// What was sealed, or `None` if `buffer` is not one of ours.
fn unseal(buffer: &[u8]) -> Result<Option<&[u8]>> {
    let Some(sealed) = buffer.strip_prefix(MARK) else {
        return Ok(None);
    };
    let mut parts = sealed.splitn(2, |&byte| byte == 0);
    match (parts.next().unwrap_or_default(), parts.next()) {
        (release, Some(body)) if release == RELEASE.as_bytes() => Ok(Some(body)),
        (release, _) => exec_err!(
            "RodentStore {RELEASE} was sent a plan by RodentStore {}; run one release on the client, the scheduler and the executors",
            String::from_utf8_lossy(release)
        ),
    }
}

fn decode<M: Message + Default>(bytes: &[u8]) -> Result<M> {
    M::decode(bytes).map_err(garbled)
}

fn garbled(cause: impl std::fmt::Display) -> DataFusionError {
    exec_datafusion_err!("cannot read a RodentStore plan: {cause}")
}

#[cfg(test)]
mod tests {
    use super::{seal, unseal};

    #[test]
    fn only_this_release_is_understood() {
        let mut sealed = Vec::new();
        seal(b"a\0b", &mut sealed);
        assert_eq!(unseal(&sealed).unwrap(), Some(&b"a\0b"[..]));
        assert_eq!(unseal(b"\x0a\x00").unwrap(), None);
        let refusal = unseal(b"\0rodent 99.1.0\0body").unwrap_err().to_string();
        assert!(refusal.contains("by RodentStore 99.1.0"), "{refusal}");
    }
}
