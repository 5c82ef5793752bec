//! Copies one object to a temporary file, so that it crosses the network once.
//!
//! A store's client limits the time of a whole request, so one request for a large object fails on a
//! slow link. Here each request asks for a bounded range, and one that breaks off is followed by a
//! smaller one from where it stopped.

use futures::StreamExt;
use object_store::path::Path;
use object_store::{GetOptions, GetResult, ObjectMeta, ObjectStore, ObjectStoreExt};
use tokio::io::AsyncWriteExt;

use super::{Input, temporary_file};
use crate::error::{At, Error, ErrorKind, Result};
use crate::limits;

/// Copies the object at `path`. `size` is its size, if a listing has given that.
pub async fn download(
    store: &dyn ObjectStore,
    path: &Path,
    size: Option<u64>,
    name: &str,
) -> Result<Input> {
    let mut response = first_request(store, path, size).await.at(name)?;
    let object = response.meta.clone();
    let (file, copy) = temporary_file()?;
    let mut file = tokio::fs::File::from_std(file);
    let (mut copied, mut range_bytes) = (0, limits::RANGE_BYTES);
    loop {
        let (received, outcome) = receive(response, &mut file).await.at(copy.display())?;
        copied += received;
        match outcome {
            _ if copied >= object.size => break,
            Ok(()) if received == 0 => {
                return Err(
                    Error::at(name, "the store sent no bytes").with_kind(ErrorKind::Storage)
                );
            }
            Err(error) if received == 0 => return Err(error).at(name),
            Err(_) => range_bytes = (received / 2).clamp(limits::MIN_RANGE_BYTES, range_bytes),
            Ok(()) => {}
        }
        let options = GetOptions {
            range: Some((copied..object.size.min(copied + range_bytes)).into()),
            // HTTP never matches a weak tag. The comparison below still covers those.
            if_match: object.e_tag.clone().filter(|tag| !tag.starts_with("W/")),
            ..GetOptions::default()
        };
        response = match store.get_opts(path, options).await {
            Ok(response) if is_same_version(&response.meta, &object) => response,
            Ok(_) | Err(object_store::Error::Precondition { .. }) => {
                let cause = "the object changed while it was read; load it again";
                return Err(Error::at(name, cause).with_kind(ErrorKind::Conflict));
            }
            Err(error) => return Err(error).at(name),
        };
    }
    file.flush().await.at(copy.display())?;
    Ok(Input::copied(name, copy, copied))
}

async fn first_request(
    store: &dyn ObjectStore,
    path: &Path,
    size: Option<u64>,
) -> object_store::Result<GetResult> {
    use object_store::Error::{Generic, NotSupported};
    if size.is_none_or(|size| size > limits::RANGE_BYTES) {
        let options = GetOptions::new().with_range(Some(0..limits::RANGE_BYTES));
        match store.get_opts(path, options).await {
            // An empty object has no range to give, and some web servers give none at all.
            Err(Generic { .. } | NotSupported { .. }) => {}
            outcome => return outcome,
        }
    }
    store.get(path).await
}

/// Appends a response's body to `file`. Returns how many bytes came, and how the response ended.
async fn receive(
    response: GetResult,
    file: &mut tokio::fs::File,
) -> std::io::Result<(u64, object_store::Result<()>)> {
    let (mut body, mut held, mut received) = (response.into_stream(), Vec::new(), 0);
    // A range is held in memory until it is complete, so that the request never waits for the disk.
    let outcome = loop {
        match body.next().await {
            None => break Ok(()),
            Some(Err(error)) => break Err(error),
            Some(Ok(piece)) => {
                received += piece.len() as u64;
                held.extend_from_slice(&piece);
            }
        }
        if held.len() as u64 > limits::RANGE_BYTES {
            file.write_all(&std::mem::take(&mut held)).await?;
        }
    };
    file.write_all(&held).await?;
    Ok((received, outcome))
}

fn is_same_version(a: &ObjectMeta, b: &ObjectMeta) -> bool {
    (a.size, &a.e_tag, &a.version, a.last_modified)
        == (b.size, &b.e_tag, &b.version, b.last_modified)
}
