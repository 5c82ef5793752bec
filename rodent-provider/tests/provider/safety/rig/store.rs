//! A store that hands each call to a function, which may run it, hold it, or lie about it.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use async_trait::async_trait;
use futures::future::BoxFuture;
use futures::stream::{self, BoxStream};
use futures::{FutureExt, StreamExt, TryFutureExt, TryStreamExt};
use object_store::path::Path;
use object_store::{
    CopyOptions, GetOptions, GetResult, ListResult, MultipartUpload, ObjectMeta, ObjectStore,
    ObjectStoreExt, PutMode, PutMultipartOptions, PutOptions, PutPayload, PutResult, Result,
};
use tokio::sync::Notify;

/// A call that has not yet reached the real store.
#[derive(Clone)]
pub struct Call {
    store: Arc<dyn ObjectStore>,
    path: Path,
    request: Request,
}

#[derive(Clone)]
enum Request {
    Get(GetOptions),
    Put(PutPayload, PutOptions),
    List { after: Path },
    Delete,
}

pub enum Reply {
    Got(Box<GetResult>),
    Listed(Vec<ObjectMeta>),
    Done,
}

impl Call {
    pub fn path(&self) -> &str {
        self.path.as_ref()
    }

    pub fn is_get(&self) -> bool {
        matches!(self.request, Request::Get(_))
    }

    pub fn is_put(&self) -> bool {
        matches!(self.request, Request::Put(..))
    }

    /// Whether it puts a file that has `text` in it.
    pub fn puts_text(&self, text: &str) -> bool {
        let Request::Put(payload, _) = &self.request else {
            return false;
        };
        let bytes: Vec<u8> = payload.iter().flatten().copied().collect();
        bytes
            .windows(text.len())
            .any(|window| window == text.as_bytes())
    }

    pub fn is_delete(&self) -> bool {
        matches!(self.request, Request::Delete)
    }

    pub fn is_conditional(&self) -> bool {
        matches!(&self.request, Request::Put(_, options) if options.mode == PutMode::Create)
    }

    /// The version whose manifest it is about.
    pub fn version(&self) -> Option<u64> {
        let number = self.path.filename()?.strip_suffix(".manifest")?;
        number.parse().ok()
    }

    /// Whether it puts a manifest.
    pub fn is_commit(&self) -> bool {
        self.is_put() && self.version().is_some()
    }

    pub fn unconditional(mut self) -> Self {
        if let Request::Put(_, options) = &mut self.request {
            options.mode = PutMode::Overwrite;
        }
        self
    }

    pub async fn run(self) -> Result<Reply> {
        let (store, path) = (self.store, &self.path);
        Ok(match self.request {
            Request::Get(options) => Reply::Got(store.get_opts(path, options).await?.into()),
            Request::List { after } => {
                let listing = store.list_with_offset(Some(path), &after);
                Reply::Listed(listing.try_collect().await?)
            }
            Request::Put(bytes, options) => {
                store.put_opts(path, bytes, options).await?;
                Reply::Done
            }
            Request::Delete => store.delete(path).await.map(|()| Reply::Done)?,
        })
    }
}

pub fn timeout() -> object_store::Error {
    object_store::Error::Generic {
        store: "test",
        source: "the request timed out".into(),
    }
}

type Meddler = dyn Fn(Call) -> BoxFuture<'static, Result<Reply>> + Send + Sync;

#[derive(Clone)]
struct Meddled {
    store: Arc<dyn ObjectStore>,
    meddler: Arc<Meddler>,
}

/// `store`, with its gets, puts, listings and deletes made by `meddler`.
pub fn meddled<F: Future<Output = Result<Reply>> + Send + 'static>(
    store: &Arc<dyn ObjectStore>,
    meddler: impl Fn(Call) -> F + Send + Sync + 'static,
) -> Arc<dyn ObjectStore> {
    Arc::new(Meddled {
        store: Arc::clone(store),
        meddler: Arc::new(move |call| meddler(call).boxed()),
    })
}

impl Meddled {
    fn call(&self, path: &Path, request: Request) -> BoxFuture<'static, Result<Reply>> {
        (self.meddler)(Call {
            store: Arc::clone(&self.store),
            path: path.clone(),
            request,
        })
    }
}

#[async_trait]
impl ObjectStore for Meddled {
    async fn put_opts(&self, path: &Path, bytes: PutPayload, how: PutOptions) -> Result<PutResult> {
        self.call(path, Request::Put(bytes, how)).await?;
        Ok(PutResult {
            e_tag: None,
            version: None,
        })
    }

    async fn get_opts(&self, path: &Path, options: GetOptions) -> Result<GetResult> {
        match self.call(path, Request::Get(options)).await? {
            Reply::Got(file) => Ok(*file),
            _ => unreachable!("a get is answered with a file"),
        }
    }

    fn delete_stream(
        &self,
        paths: BoxStream<'static, Result<Path>>,
    ) -> BoxStream<'static, Result<Path>> {
        let this = self.clone();
        let delete = move |path| this.call(&path, Request::Delete).map_ok(|_| path);
        paths.and_then(delete).boxed()
    }

    fn list(&self, prefix: Option<&Path>) -> BoxStream<'static, Result<ObjectMeta>> {
        self.list_with_offset(prefix, &Path::default())
    }

    fn list_with_offset(
        &self,
        prefix: Option<&Path>,
        after: &Path,
    ) -> BoxStream<'static, Result<ObjectMeta>> {
        let (prefix, after) = (prefix.cloned().unwrap_or_default(), after.clone());
        let files = |reply| match reply {
            Reply::Listed(files) => stream::iter(files).map(Ok),
            _ => unreachable!("a listing is answered with files"),
        };
        let reply = self.call(&prefix, Request::List { after });
        reply.map_ok(files).try_flatten_stream().boxed()
    }

    async fn put_multipart_opts(
        &self,
        path: &Path,
        options: PutMultipartOptions,
    ) -> Result<Box<dyn MultipartUpload>> {
        self.store.put_multipart_opts(path, options).await
    }

    async fn list_with_delimiter(&self, prefix: Option<&Path>) -> Result<ListResult> {
        self.store.list_with_delimiter(prefix).await
    }

    async fn copy_opts(&self, from: &Path, to: &Path, options: CopyOptions) -> Result<()> {
        self.store.copy_opts(from, to, options).await
    }
}

impl fmt::Display for Meddled {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Meddled")
    }
}

impl fmt::Debug for Meddled {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// Holds one call back while something else happens.
#[derive(Default)]
pub struct Pause {
    armed: AtomicBool,
    reached: Notify,
    resumed: Notify,
}

impl Pause {
    /// `store`, pausing before the first call [`during`](Self::during) that `picks`.
    pub fn before(
        store: &Arc<dyn ObjectStore>,
        picks: fn(&Call) -> bool,
    ) -> (Arc<dyn ObjectStore>, Arc<Self>) {
        let pause = Arc::new(Self::default());
        let shared = Arc::clone(&pause);
        let store = meddled(store, move |call| {
            let pause = Arc::clone(&shared);
            async move {
                if picks(&call) {
                    pause.hold().await;
                }
                call.run().await
            }
        });
        (store, pause)
    }

    pub async fn hold(&self) {
        if self.armed.swap(false, SeqCst) {
            self.reached.notify_one();
            self.resumed.notified().await;
        }
    }

    /// Runs `paused` up to the pause, then all of `meanwhile`, then the rest of `paused`.
    pub async fn during<T>(&self, paused: impl Future<Output = T>, meanwhile: impl Future) -> T {
        self.armed.store(true, SeqCst);
        let mut paused = Box::pin(paused);
        tokio::select! {
            _ = &mut paused => panic!("it ended without reaching the pause"),
            () = self.reached.notified() => {}
        }
        Box::pin(meanwhile).await;
        self.resumed.notify_one();
        paused.await
    }
}
