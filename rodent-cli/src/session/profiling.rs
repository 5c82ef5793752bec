//! The session's object stores, with datafusion-cli's request profiler around them.
//!
//! The profiler is not used as the registry itself, for three reasons. It would give two Azure
//! containers of one account the same store. Its wrapper lacks `list_with_offset`, so a table's
//! whole history would be listed for each query. And it would wrap the local disk even when it is
//! off, which keeps tables from reading their files directly.

use std::fmt;
use std::sync::{Arc, Mutex, OnceLock};

use async_trait::async_trait;
use datafusion::execution::object_store::ObjectStoreRegistry;
use datafusion_cli::object_storage::instrumented::{
    InstrumentedObjectStoreMode, InstrumentedObjectStoreRegistry,
};
use futures::stream::BoxStream;
use object_store::path::Path;
use object_store::{
    CopyOptions, GetOptions, GetResult, ListResult, MultipartUpload, ObjectMeta, ObjectStore,
    PutMultipartOptions, PutOptions, PutPayload, PutResult, Result,
};
use rodent_provider::StoreRegistry;
use url::Url;

type Store = Arc<dyn ObjectStore>;

#[derive(Debug)]
pub struct ProfilingRegistry {
    stores: StoreRegistry,
    /// Locked because wrapping a store takes two calls, under a key that another may share.
    profiler: Mutex<Arc<InstrumentedObjectStoreRegistry>>,
    profiled_disk: OnceLock<Store>,
}

impl ProfilingRegistry {
    pub fn new(profiler: Arc<InstrumentedObjectStoreRegistry>) -> Self {
        Self {
            stores: StoreRegistry::new(),
            profiler: Mutex::new(profiler),
            profiled_disk: OnceLock::new(),
        }
    }

    fn wrap(&self, url: &Url, plain: Store) -> Store {
        let profiler = self.profiler.lock().expect("the profiler does not panic");
        profiler.register_store(url, Arc::clone(&plain));
        let profiled = profiler.get_store(url).expect("it was just registered");
        Arc::new(ProfiledStore { plain, profiled })
    }

    fn is_profiling(&self) -> bool {
        let mode = self
            .profiler
            .lock()
            .map(|profiler| profiler.instrument_mode());
        mode.is_ok_and(|mode| mode != InstrumentedObjectStoreMode::Disabled)
    }
}

impl ObjectStoreRegistry for ProfilingRegistry {
    fn register_store(&self, url: &Url, store: Store) -> Option<Store> {
        // datafusion-cli registers again the stores that it finds here.
        if self
            .get_store(url)
            .is_ok_and(|known| Arc::ptr_eq(&known, &store))
        {
            return Some(store);
        }
        self.stores.register_store(url, self.wrap(url, store))
    }

    fn get_store(&self, url: &Url) -> datafusion::error::Result<Store> {
        let store = self.stores.get_store(url)?;
        Ok(match url.scheme() == "file" && self.is_profiling() {
            true => Arc::clone(self.profiled_disk.get_or_init(|| self.wrap(url, store))),
            false => store,
        })
    }
}

#[derive(Debug)]
struct ProfiledStore {
    plain: Store,
    profiled: Store,
}

impl fmt::Display for ProfiledStore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Profiled({})", self.plain)
    }
}

#[async_trait]
impl ObjectStore for ProfiledStore {
    fn list_with_offset(
        &self,
        prefix: Option<&Path>,
        offset: &Path,
    ) -> BoxStream<'static, Result<ObjectMeta>> {
        // A listing that is never polled makes no request, but the profiler counts it.
        drop(self.profiled.list(prefix));
        self.plain.list_with_offset(prefix, offset)
    }

    fn list(&self, prefix: Option<&Path>) -> BoxStream<'static, Result<ObjectMeta>> {
        self.profiled.list(prefix)
    }

    async fn list_with_delimiter(&self, prefix: Option<&Path>) -> Result<ListResult> {
        self.profiled.list_with_delimiter(prefix).await
    }

    async fn get_opts(&self, path: &Path, options: GetOptions) -> Result<GetResult> {
        self.profiled.get_opts(path, options).await
    }

    async fn put_opts(
        &self,
        path: &Path,
        bytes: PutPayload,
        options: PutOptions,
    ) -> Result<PutResult> {
        self.profiled.put_opts(path, bytes, options).await
    }

    async fn put_multipart_opts(
        &self,
        path: &Path,
        options: PutMultipartOptions,
    ) -> Result<Box<dyn MultipartUpload>> {
        self.profiled.put_multipart_opts(path, options).await
    }

    fn delete_stream(
        &self,
        paths: BoxStream<'static, Result<Path>>,
    ) -> BoxStream<'static, Result<Path>> {
        self.profiled.delete_stream(paths)
    }

    async fn copy_opts(&self, from: &Path, to: &Path, options: CopyOptions) -> Result<()> {
        self.profiled.copy_opts(from, to, options).await
    }
}

#[cfg(test)]
mod tests {
    use object_store::local::LocalFileSystem;

    use super::*;

    #[test]
    fn the_local_disk_is_wrapped_only_while_profiling() {
        let profiler = Arc::<InstrumentedObjectStoreRegistry>::default();
        let registry = ProfilingRegistry::new(Arc::clone(&profiler));
        let url = Url::parse("file:///db/t").unwrap();
        for mode in ["disabled", "summary", "disabled"] {
            profiler.set_instrument_mode(mode.parse().unwrap());
            registry.register_store(&url, registry.get_store(&url).unwrap());
            let is_plain =
                registry.get_store(&url).unwrap().to_string() == LocalFileSystem::new().to_string();
            assert_eq!(is_plain, mode == "disabled");
        }
    }
}
