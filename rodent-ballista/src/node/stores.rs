//! Connecting to a store when a plan first names it, with this process's own credentials.

use std::collections::HashMap;
use std::sync::Arc;

use datafusion::common::{Result, config_err};
use datafusion::execution::object_store::ObjectStoreRegistry;
use object_store::ObjectStore;
use object_store::aws::AmazonS3Builder;
use object_store::azure::MicrosoftAzureBuilder;
use object_store::gcp::GoogleCloudStorageBuilder;
use parking_lot::Mutex;
use rodent_provider::StoreRegistry;
use url::{Position, Url};

/// A kind of store that every process of a cluster can connect to.
#[derive(Clone, Copy)]
pub enum StoreKind {
    S3,
    Google,
    Azure,
}

impl StoreKind {
    pub fn of(scheme: &str) -> Option<Self> {
        match scheme {
            "s3" | "s3a" => Some(Self::S3),
            "gs" => Some(Self::Google),
            "az" | "azure" | "abfs" | "abfss" => Some(Self::Azure),
            _ => None,
        }
    }

    fn connect(self, url: &str) -> Result<Arc<dyn ObjectStore>> {
        Ok(match self {
            Self::S3 => Arc::new(AmazonS3Builder::from_env().with_url(url).build()?),
            Self::Google => Arc::new(
                GoogleCloudStorageBuilder::from_env()
                    .with_url(url)
                    .build()?,
            ),
            Self::Azure => Arc::new(MicrosoftAzureBuilder::from_env().with_url(url).build()?),
        })
    }
}

#[derive(Debug, Default)]
pub struct Stores {
    /// The local file system, and whatever a statement registers.
    registered: StoreRegistry,
    /// By all of the URL before its path, since Azure names a container in the place of a user.
    connected: Mutex<HashMap<String, Arc<dyn ObjectStore>>>,
}

impl ObjectStoreRegistry for Stores {
    fn register_store(
        &self,
        url: &Url,
        store: Arc<dyn ObjectStore>,
    ) -> Option<Arc<dyn ObjectStore>> {
        self.registered.register_store(url, store)
    }

    fn get_store(&self, url: &Url) -> Result<Arc<dyn ObjectStore>> {
        if let Ok(store) = self.registered.get_store(url) {
            return Ok(store);
        }
        let Some(kind) = StoreKind::of(url.scheme()) else {
            let scheme = url.scheme();
            return config_err!("no store for `{scheme}://`; use a path, or s3, gs or az");
        };
        let bucket = &url[..Position::BeforePath];
        let mut connected = self.connected.lock();
        if !connected.contains_key(bucket) {
            connected.insert(bucket.to_owned(), kind.connect(bucket)?);
        }
        Ok(Arc::clone(&connected[bucket]))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Connecting makes no request, so this needs no server.
    #[test]
    fn each_container_of_an_account_has_its_own_store() {
        let stores = Stores::default();
        for container in ["one", "two", "one"] {
            let url = format!("abfss://{container}@account.dfs.core.windows.net/db/t");
            let url = Url::parse(&url).unwrap();
            let store = stores.get_store(&url).unwrap();
            let shown = store.to_string();
            assert!(
                shown.contains(&format!("container: {container}")),
                "{shown}"
            );
            // datafusion-cli registers again whatever store it finds for a statement.
            stores.register_store(&url, store);
        }
    }
}
