//! `--warehouse`: a folder of tables as a schema.

use crate::error::{Error, Result};
use crate::session::Session;

/// Mounts each `[NAME=]LOCATION`.
pub async fn mount(session: &Session, mounts: &[String]) -> Result<()> {
    let config = session.context().copied_config();
    let default_schema = &config.options().catalog.default_schema;
    let mut taken = Vec::new();
    for mount in mounts {
        let (name, location) = split(mount);
        let name = name.map_or(default_schema.clone(), str::to_lowercase);
        if taken.contains(&name) {
            return Err(Error::at(
                mount,
                format_args!(
                    "schema `{name}` has a warehouse already; name another, as in NAME={location}"
                ),
            ));
        }
        session.mount(Some(&name), location).await?;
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
