//! From what a user calls a location to a folder on an object store.

use std::path::{Component, PathBuf};
use std::sync::Arc;

use datafusion::catalog::Session;
use datafusion::common::{Result, plan_datafusion_err, plan_err};
use object_store::path::Path;
use rodent_format::storage::Storage;
use url::Url;

use crate::settings::Settings;

/// The folder at `location`. A local path is taken literally: no character in it is a pattern or
/// an escape.
pub fn storage(session: &dyn Session, location: &str) -> Result<Storage> {
    let bad = |cause: &dyn std::fmt::Display| {
        plan_datafusion_err!("`{location}` is no valid location: {cause}")
    };
    let is_url = location
        .split_once("://")
        .is_some_and(|(scheme, _)| scheme.len() > 1 && !scheme.contains('/'));
    let url = match location {
        "" => return plan_err!("a table's location cannot be empty"),
        _ if is_url => Url::parse(location).map_err(|error| bad(&error))?,
        _ if std::path::Path::new(location).is_file() => {
            return Err(bad(&"it is a file, and a table is a folder"));
        }
        _ => Url::from_file_path(absolute(location)?).map_err(|()| bad(&"it is not a path"))?,
    };
    if url.query().is_some() || url.fragment().is_some() {
        return Err(bad(&"in a URL, write `?` as %3F and `#` as %23"));
    }
    let root = Path::from_url_path(url.path()).map_err(|error| bad(&error))?;
    let store = super::registry::store_for(&session.runtime_env().object_store_registry, &url)?;
    Ok(Storage::new(store, root, url.as_str())
        .with_environment(Arc::clone(&Settings::of(session).environment)))
}

/// An absolute path with no `..` in it, which an object store's paths cannot have.
fn absolute(path: &str) -> Result<PathBuf> {
    let mut resolved = PathBuf::new();
    for component in std::path::absolute(path)?.components() {
        if component == Component::ParentDir {
            // The parent of a link is that of its target.
            resolved = resolved.canonicalize().unwrap_or(resolved);
            resolved.pop();
        } else {
            resolved.push(component);
        }
    }
    Ok(resolved)
}
