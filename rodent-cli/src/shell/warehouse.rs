//! `--warehouse`: a folder of tables as a schema.

use std::sync::Arc;

use datafusion::prelude::SessionContext;
use rodent_provider::{RodentTable, Warehouse};

use crate::error::{Error, Result};
use crate::session;

/// Mounts each `[NAME=]LOCATION`.
pub async fn mount(ctx: &SessionContext, mounts: &[String]) -> Result<()> {
    let defaults = ctx.copied_config().options().catalog.clone();
    let catalog = ctx
        .catalog(&defaults.default_catalog)
        .ok_or_else(|| Error::new("the session has no catalog"))?;
    let mut taken = Vec::new();
    for mount in mounts {
        let (name, location) = split(mount);
        let name = name.map_or(defaults.default_schema.clone(), str::to_lowercase);
        if taken.contains(&name) {
            return Err(Error::at(
                mount,
                format_args!(
                    "schema `{name}` has a warehouse already; name another, as in NAME={location}"
                ),
            ));
        }
        if !rodent_load::is_url(location) && !std::path::Path::new(location).is_dir() {
            return Err(Error::at(
                location,
                "there is no such folder to use as a warehouse",
            ));
        }
        session::connect(ctx, location).await?;
        if RodentTable::exists(ctx, location).await? {
            return Err(Error::at(
                location,
                "this is a table; a warehouse is the folder that holds tables",
            ));
        }
        catalog.register_schema(&name, Arc::new(Warehouse::open(ctx, location).await?))?;
        taken.push(name);
    }
    Ok(())
}

/// A path may hold a `=` too, but then what is before it is no plain name: `./year=2020`.
fn split(mount: &str) -> (Option<&str>, &str) {
    let is_name =
        |name: &str| !name.is_empty() && name.chars().all(|c| c.is_alphanumeric() || c == '_');
    match mount.split_once('=') {
        Some((name, location)) if is_name(name) => (Some(name), location),
        _ => (None, mount),
    }
}
