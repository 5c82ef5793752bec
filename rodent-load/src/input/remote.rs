//! Finds the objects that a URL names, and fetches them.

use std::sync::Arc;

use datafusion::prelude::SessionContext;
use futures::{StreamExt, TryStreamExt, stream};
use object_store::ObjectStore;
use object_store::path::Path;
use url::Url;

use super::Input;
use super::download::download;
use super::folders::{Partition, is_hidden, partitions};
use super::selection::{GLOB, Selection, WILDCARDS, fixed_prefix};
use crate::error::{At, Error, ErrorKind, Result};
use crate::limits;

/// The object at `location` or, failing that, those under it or matching it.
pub async fn fetch(
    ctx: &SessionContext,
    location: &str,
    selection: &mut Selection<'_>,
) -> Result<Vec<Input>> {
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
    let names: Vec<_> = path.as_ref().split('/').collect();
    if selection.passes_over_scratch(location, &names) {
        return Ok(Vec::new());
    }
    if !location.ends_with('/') && !path.as_ref().is_empty() {
        match download(store.as_ref(), &path, None, location).await {
            Err(error) if error.kind() == ErrorKind::NotFound && !is_web => {}
            outcome => {
                let partitions = partitions(&names[..names.len() - 1], names.len());
                return Ok(vec![Input {
                    partitions,
                    ..outcome?
                }]);
            }
        }
    }
    let bucket = &url[..url::Position::BeforePath];
    let objects = list(&store, bucket, &path, selection).await.at(location)?;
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
type Listed = (Path, u64, Vec<Partition>);

async fn list(
    store: &Arc<dyn ObjectStore>,
    bucket: &str,
    path: &Path,
    selection: &mut Selection<'_>,
) -> Result<Vec<Listed>> {
    let (prefix, pattern) = match path.as_ref() {
        text if text.contains(WILDCARDS) => (
            Path::parse(fixed_prefix(text)).at("the prefix")?,
            Some(glob::Pattern::new(text).at("the glob")?),
        ),
        _ => (path.clone(), None),
    };
    let (mut listing, named) = (store.list(Some(&prefix)), prefix.parts().count());
    let mut found = Vec::new();
    while let Some(object) = listing.try_next().await.at("listing failed")? {
        let names: Vec<_> = object.location.as_ref().split('/').collect();
        // A glob names the object itself, or a folder above it.
        let is_match = |depth: &usize| match &pattern {
            Some(pattern) => pattern.matches_with(&names[..*depth].join("/"), GLOB),
            None => *depth == named,
        };
        let Some(depth) = (named..=names.len()).rev().find(is_match) else {
            continue;
        };
        let place = format!("{bucket}/{}", object.location);
        let is_wanted = if depth == names.len() {
            !selection.passes_over_scratch(&place, &names)
        } else {
            !any_hidden(&names[named..])? && selection.is_data(&place)
        };
        if is_wanted {
            let partitions = partitions(&names[..names.len() - 1], named);
            found.push((object.location, object.size, partitions));
        }
    }
    found.sort();
    Ok(found)
}

fn any_hidden(names: &[&str]) -> Result<bool> {
    let mut names = names.iter();
    names.try_fold(false, |hidden, name| Ok(hidden | is_hidden(name)?))
}
