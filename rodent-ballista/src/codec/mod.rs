//! The plan codecs. Each encodes RodentStore's nodes, and leaves all others to Ballista's.

mod logical;
mod physical;

use datafusion::common::{DataFusionError, Result, exec_datafusion_err, exec_err};
use prost::Message;

pub use logical::LogicalCodec;
pub use physical::PhysicalCodec;

/// The first bytes of every RodentStore node. Ballista's nodes are protobuf messages, which never
/// begin with a zero, so the two cannot be confused.
const TAG: &[u8] = b"\0rodent ";
const RELEASE: &str = env!("CARGO_PKG_VERSION");

/// Appends `body` to `buffer`, after the tag and the number of this release.
fn write_tagged(body: &[u8], buffer: &mut Vec<u8>) {
    buffer.extend([TAG, RELEASE.as_bytes(), b"\0", body].concat());
}

/// The body of a RodentStore node, or `None` for one of Ballista's. Another release's is an error.
fn strip_tag(buffer: &[u8]) -> Result<Option<&[u8]>> {
    let Some(tagged) = buffer.strip_prefix(TAG) else {
        return Ok(None);
    };
    let mut parts = tagged.splitn(2, |&byte| byte == 0);
    match (parts.next().unwrap_or_default(), parts.next()) {
        (release, Some(body)) if release == RELEASE.as_bytes() => Ok(Some(body)),
        (release, _) => exec_err!(
            "RodentStore {RELEASE} was sent a plan by RodentStore {}; run one release on the client, the scheduler and the executors",
            String::from_utf8_lossy(release)
        ),
    }
}

fn decode<M: Message + Default>(bytes: &[u8]) -> Result<M> {
    M::decode(bytes).map_err(malformed)
}

fn malformed(cause: impl std::fmt::Display) -> DataFusionError {
    exec_datafusion_err!("cannot read a RodentStore plan: {cause}")
}

#[cfg(test)]
mod tests {
    use super::{strip_tag, write_tagged};

    #[test]
    fn only_this_release_is_understood() {
        let mut tagged = Vec::new();
        write_tagged(b"a\0b", &mut tagged);
        assert_eq!(strip_tag(&tagged).unwrap(), Some(&b"a\0b"[..]));
        assert_eq!(strip_tag(b"\x0a\x00").unwrap(), None);
        let refusal = strip_tag(b"\0rodent 99.1.0\0body").unwrap_err().to_string();
        assert!(refusal.contains("by RodentStore 99.1.0"), "{refusal}");
    }
}
