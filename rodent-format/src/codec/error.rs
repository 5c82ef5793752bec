//! What can go wrong in a codec.

use arrow::error::ArrowError;

pub(super) type Result<T> = std::result::Result<T, CodecError>;

/// Why a chunk could not be encoded or decoded.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum CodecError {
    /// The bytes are not a chunk of this type and length.
    #[error("damaged chunk: {0}")]
    Damaged(String),
    /// A codec id or name that this reader lacks.
    #[error("unknown codec {0}")]
    Unknown(String),
    /// The codec cannot take this type, or the arguments do not fit together.
    #[error("{0}")]
    Unsupported(String),
    /// The input is past one of the [`limits`](super::limits).
    #[error("{0}")]
    Limit(String),
    /// Arrow refused an operation.
    #[error(transparent)]
    Arrow(#[from] ArrowError),
}

#[cold]
pub(super) fn damaged(why: impl ToString) -> CodecError {
    CodecError::Damaged(why.to_string())
}

/// Reports damage unless `holds`.
#[inline]
pub(super) fn ensure(holds: bool, otherwise: &str) -> Result<()> {
    if holds {
        Ok(())
    } else {
        Err(damaged(otherwise))
    }
}
