//! Copies objects to temporary files, so that each crosses the network once.

use std::sync::Arc;

use datafusion::prelude::SessionContext;
use futures::{StreamExt, TryStreamExt, stream};
use object_store::path::Path;
use object_store::{GetResult, ObjectStore, ObjectStoreExt};
use tokio::io::AsyncWriteExt;
use url::Url;

use super::find::{GLOB, WILDCARDS, fixed_prefix, is_data, is_hidden, partitions};
use super::{Input, temporary_file};
use crate::error::{At, Error, Result};
use crate::limits;
use crate::notes::Notes;

/// The object at `location` or, failing that, those under it or matching it.
pub async fn download(ctx: &SessionContext, location: &str, notes: &Notes) -> Result<Vec<Input>> {
    let is_web = location.starts_with("http");
    // In a bucket, a question mark is a wildcard.
    let url = Url::parse(&if is_web {
        location.into()
    } else {
        location.replace('?', "%3F")
    });
    let url = url.at(location)?;
    if url.query().is_some() {
        let cause =
            "a URL with a query cannot be read directly; pipe it in: curl URL | rodent load -";
        return Err(Error::at(location, cause));
    }
    let store = ctx
        .runtime_env()
        .object_store_registry
        .get_store(&url)
        .at(location)?;
    let path = Path::from_url_path(url.path()).at(location)?;
    if !location.ends_with('/') && !path.as_ref().is_empty() {
        match store.get(&path).await {
            Ok(object) => return Ok(vec![copy(location, object).await?]),
            Err(object_store::Error::NotFound { .. }) if !is_web => {}
            Err(error) => return Err(error).at(location),
        }
    }
    let bucket = &url[..url::Position::BeforePath];
    let objects = list(&store, bucket, &path, notes).await.at(location)?;
    let copies = stream::iter(objects).map(|(path, partitions)| {
        let (store, name) = (&store, format!("{bucket}/{path}"));
        async move {
            let object = store.get(&path).await.at(&name)?;
            Ok(Input {
                partitions,
                ..copy(&name, object).await?
            })
        }
    });
    copies.buffered(limits::DOWNLOADS).try_collect().await
}

type Listed = (Path, Vec<(String, String)>);

async fn list(
    store: &Arc<dyn ObjectStore>,
    bucket: &str,
    path: &Path,
    notes: &Notes,
) -> Result<Vec<Listed>> {
    let (prefix, pattern) = match path.as_ref() {
        text if text.contains(WILDCARDS) => (
            Path::parse(fixed_prefix(text)).at("the prefix")?,
            Some(glob::Pattern::new(text).at("the glob")?),
        ),
        _ => (path.clone(), None),
    };
    let mut listing = store.list(Some(&prefix));
    let mut found = Vec::new();
    while let Some(object) = listing.try_next().await.at("listing failed")? {
        let key = object.location.as_ref();
        let below = key[prefix.as_ref().len()..].trim_start_matches('/');
        let wanted = match &pattern {
            Some(pattern) => pattern.matches_with(key, GLOB),
            None => !any_hidden(below)? && is_data(&format!("{bucket}/{key}"), notes),
        };
        if wanted {
            let folders = below.rsplit_once('/').map_or("", |(folders, _)| folders);
            let partitions = partitions(folders.split('/'));
            found.push((object.location, partitions));
        }
    }
    found.sort();
    Ok(found)
}

fn any_hidden(path: &str) -> Result<bool> {
    path.split('/')
        .try_fold(false, |hidden, name| Ok(hidden | is_hidden(name)?))
}

async fn copy(name: &str, object: GetResult) -> Result<Input> {
    let (file, path) = temporary_file()?;
    let mut file = tokio::fs::File::from_std(file);
    let mut pieces = object.into_stream();
    let mut bytes = 0;
    while let Some(piece) = pieces.try_next().await.at(name)? {
        file.write_all(&piece).await.at(path.display())?;
        bytes += piece.len() as u64;
    }
    file.flush().await.at(path.display())?;
    Ok(Input::copied(name, path, bytes))
}
