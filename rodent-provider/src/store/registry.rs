//! Finding the object store of a URL, without mixing up the containers of an Azure account.
//!
//! `abfss://container@account.dfs.core.windows.net/path` names its container where other URLs name
//! a user. DataFusion's own registry ignores that part, so it gives every container the same store.

use std::collections::HashMap;
use std::sync::{Arc, Weak};

use datafusion::common::{Result, plan_err};
use datafusion::execution::object_store::{DefaultObjectStoreRegistry, ObjectStoreRegistry};
use object_store::ObjectStore;
use parking_lot::Mutex;
use url::{Position, Url};

type Store = Arc<dyn ObjectStore>;

/// An object store registry that keeps a store for each container of an Azure account. In all
/// else it is DataFusion's own.
///
/// ```
/// use std::sync::Arc;
/// use datafusion::execution::runtime_env::RuntimeEnvBuilder;
/// use datafusion::prelude::{SessionConfig, SessionContext};
///
/// # fn main() -> datafusion::error::Result<()> {
/// let runtime = RuntimeEnvBuilder::new()
///     .with_object_store_registry(Arc::new(rodent_provider::StoreRegistry::new()))
///     .build_arc()?;
/// let ctx = SessionContext::new_with_config_rt(SessionConfig::new(), runtime);
/// # Ok(()) }
/// ```
#[derive(Debug, Default)]
pub struct StoreRegistry {
    by_host: DefaultObjectStoreRegistry,
    by_container: Mutex<HashMap<String, Store>>,
}

impl StoreRegistry {
    /// A registry that has only the local file system.
    pub fn new() -> Self {
        Self::default()
    }
}

/// All of `url` before its path, if it names a container before its host.
fn container_url(url: &Url) -> Option<&str> {
    let is_web = matches!(url.scheme(), "http" | "https");
    (!is_web && !url.username().is_empty() && url.password().is_none())
        .then(|| &url[..Position::BeforePath])
}

impl ObjectStoreRegistry for StoreRegistry {
    fn register_store(&self, url: &Url, store: Store) -> Option<Store> {
        match container_url(url) {
            Some(container) => self.by_container.lock().insert(container.to_owned(), store),
            None => self.by_host.register_store(url, store),
        }
    }

    fn deregister_store(&self, url: &Url) -> Result<Store> {
        match container_url(url) {
            Some(container) => found(container, self.by_container.lock().remove(container)),
            None => self.by_host.deregister_store(url),
        }
    }

    fn get_store(&self, url: &Url) -> Result<Store> {
        match container_url(url) {
            Some(container) => found(container, self.by_container.lock().get(container).cloned()),
            None => self.by_host.get_store(url),
        }
    }
}

fn found(container: &str, store: Option<Store>) -> Result<Store> {
    store.map_or_else(
        || plan_err!("no object store is registered for {container}"),
        Ok,
    )
}

/// The store that `registry` has for `url`, unless that belongs to another container.
pub fn store_for(registry: &Arc<dyn ObjectStoreRegistry>, url: &Url) -> Result<Store> {
    let store = registry.get_store(url)?;
    if container_url(url).is_none() {
        return Ok(store);
    }
    let other = match container_of(&store) {
        Some(own) => Some(own).filter(|own| own != url.username()),
        None => rival_container(registry, url),
    };
    match other {
        None => Ok(store),
        Some(other) => plan_err!(
            "cannot use {url}: the session's object store registry does not tell the container `{}` from `{other}`; \
             build the session's runtime with rodent_provider::StoreRegistry, and register a store for each",
            url.username()
        ),
    }
}

/// The container that an Azure client, or a wrapper that shows one, says it is for.
fn container_of(store: &Store) -> Option<String> {
    let shown = store.to_string();
    let (_, client) = shown.split_once("MicrosoftAzure {")?;
    let (_, container) = client.split_once("container: ")?;
    Some(container.split([' ', ',', '}']).next()?.to_owned())
}

/// A container that was used earlier, and that `registry` cannot tell from that of `url`.
///
/// Such a registry has one store for both. If the store does not say whose it is, the container that
/// was used first keeps it.
fn rival_container(registry: &Arc<dyn ObjectStoreRegistry>, url: &Url) -> Option<String> {
    static FIRST_USED: Mutex<Vec<(Weak<dyn ObjectStoreRegistry>, Url)>> = Mutex::new(Vec::new());

    let mut unheard_of = url.clone();
    unheard_of.set_username("-").ok()?;
    let stores = registry
        .get_store(&unheard_of)
        .ok()
        .zip(registry.get_store(url).ok());
    stores.filter(|(a, b)| Arc::ptr_eq(a, b))?;

    let mut first_used = FIRST_USED.lock();
    first_used.retain(|(registry, _)| registry.strong_count() > 0);
    let same_account = |(other, first): &&(Weak<dyn ObjectStoreRegistry>, Url)| {
        std::ptr::addr_eq(other.as_ptr(), Arc::as_ptr(registry))
            && (first.scheme(), first.host(), first.port())
                == (url.scheme(), url.host(), url.port())
    };
    match first_used.iter().find(same_account) {
        Some((_, first)) => {
            Some(first.username().to_owned()).filter(|first| first != url.username())
        }
        None => {
            first_used.push((Arc::downgrade(registry), url.clone()));
            None
        }
    }
}
