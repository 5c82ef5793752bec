//! GET requests to a store, made so that a large file or a slow link does not time them out.
//!
//! A store's timeout covers a request's whole body. So a long range is split among several
//! requests, and a request that breaks off after delivering some bytes is continued by another.

use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use futures::{StreamExt, TryStreamExt, stream};
use object_store::path::Path;
use object_store::{GetOptions, GetResultPayload, ObjectMeta, ObjectStore, Result};

use crate::limits;

/// Reads a range of a file, or all of it. A range is cut short at the file's end.
pub(super) async fn get(
    store: Arc<dyn ObjectStore>,
    path: Path,
    range: Option<Range<u64>>,
) -> Result<(Bytes, ObjectMeta)> {
    let request = |range| store.get_opts(&path, GetOptions::new().with_range(range));
    let mut reply = request(range).await?;
    let (file, mut missing) = (reply.meta.clone(), reply.range.clone());
    if matches!(reply.payload, GetResultPayload::File(..)) {
        return Ok((reply.bytes().await?, file));
    }
    let mut pieces = Vec::new();
    loop {
        let (requested_from, mut body) = (missing.start, reply.into_stream());
        let error = loop {
            match body.next().await {
                Some(Ok(piece)) => {
                    missing.start += piece.len() as u64;
                    pieces.push(piece);
                }
                Some(Err(error)) if !missing.is_empty() => break error,
                _ => return Ok((concat(pieces), file)),
            }
        };
        // Every further request needs the one before to have made progress, so the loop ends.
        if missing.start == requested_from {
            return Err(error);
        }
        reply = request(Some(missing.clone())).await?;
        if (&reply.meta.e_tag, reply.meta.size) != (&file.e_tag, file.size) {
            // The file was replaced, so the pieces do not belong together.
            return Err(error);
        }
    }
}

/// Reads each of `ranges`, concurrently. They are not merged, as `ObjectStore::get_ranges` would.
pub(super) async fn get_ranges(
    store: Arc<dyn ObjectStore>,
    path: Path,
    ranges: Vec<Range<u64>>,
) -> Result<Vec<Bytes>> {
    // Split lazily: a range from a damaged manifest can be endless, and must fail at the file's end.
    let requests = ranges.clone().into_iter().flat_map(split);
    let replies: Vec<_> = stream::iter(requests)
        .map(|range| get(Arc::clone(&store), path.clone(), Some(range)))
        .buffered(limits::CONCURRENT_REQUESTS)
        .try_collect()
        .await?;
    let mut replies = replies.into_iter().map(|(bytes, _)| bytes);
    let join = |range| concat(replies.by_ref().take(split(range).count()).collect());
    Ok(ranges.into_iter().map(join).collect())
}

/// The requests that read `range`.
pub(super) fn split(range: Range<u64>) -> impl Iterator<Item = Range<u64>> {
    let end = range.end;
    (range.step_by(limits::REQUEST_BYTES as usize))
        .map(move |start| start..end.min(start.saturating_add(limits::REQUEST_BYTES)))
}

/// Joins pieces end to end, without a copy if there is only one.
pub(super) fn concat(mut pieces: Vec<Bytes>) -> Bytes {
    match pieces.len() {
        1 => pieces.remove(0),
        _ => pieces.concat().into(),
    }
}
