//! Finds the objects that a URL names, and fetches them.

use std::sync::Arc;

use datafusion::prelude::SessionContext;
use futures::{StreamExt, TryStreamExt, stream};
use object_store::ObjectStore;
use object_store::path::Path;
use url::Url;

use super::Input;
use super::download::download;
use super::find::{GLOB, WILDCARDS, fixed_prefix, is_data, is_hidden, partitions};
use crate::error::{At, Error, ErrorKind, Result};
use crate::limits;
use crate::notes::Notes;

/// The object at `location` or, failing that, those under it or matching it.
pub async fn fetch(ctx: &SessionContext, location: &str, notes: &Notes) -> Result<Vec<Input>> {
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
        match download(store.as_ref(), &path, None, location).await {
            Err(error) if error.kind() == ErrorKind::NotFound && !is_web => {}
            outcome => return Ok(vec![outcome?]),
        }
    }
    let bucket = &url[..url::Position::BeforePath];
    let objects = list(&store, bucket, &path, notes).await.at(location)?;
    let copies = stream::iter(objects).map(|(path, size, partitions)| {
        let (store, name) = (&store, format!("{bucket}/{path}"));
        async move {
            Ok(Input {
                partitions,
                ..download(store.as_ref(), &path, Some(size), &name).await?
            })
        }
    });
    copies.buffered(limits::DOWNLOADS).try_collect().await
}

/// An object's path, its size and the `key=value` folders above it.
type Listed = (Path, u64, Vec<(String, String)>);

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
            found.push((object.location, object.size, partitions));
        }
    }
    found.sort();
    Ok(found)
}

fn any_hidden(path: &str) -> Result<bool> {
    path.split('/')
        .try_fold(false, |hidden, name| Ok(hidden | is_hidden(name)?))
}
