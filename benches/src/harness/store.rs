//! The local disk made to look like cloud storage: each request waits, and all are counted.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use bytes::Bytes;
use datafusion::prelude::SessionContext;
use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt};
use object_store::local::LocalFileSystem;
use object_store::path::Path;
use object_store::{
    CopyOptions, GetOptions, GetResult, ListResult, MultipartUpload, ObjectMeta, ObjectStore,
    ObjectStoreExt, PutMultipartOptions, PutOptions, PutPayload, PutResult, Result,
};
use parking_lot::Mutex;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

/// What has been asked of a store.
#[derive(Clone, Copy, Debug, Default)]
pub struct Traffic {
    pub requests: u64,
    pub bytes_read: u64,
    pub bytes_written: u64,
    /// The longest chain of requests of which each began after the last had ended.
    pub round_trips: u64,
}

#[derive(Clone, Debug)]
pub struct SlowStore {
    inner: Arc<LocalFileSystem>,
    latency: Duration,
    bytes_per_second: f64,
    /// Draws each request's latency, if they vary.
    jitter: Option<Arc<Mutex<ChaCha8Rng>>>,
    traffic: Arc<Mutex<Traffic>>,
}

impl SlowStore {
    /// 30 ms a request and 50 MiB/s a connection.
    pub fn cloud() -> Self {
        Self {
            latency: Duration::from_millis(30),
            bytes_per_second: f64::from(50 << 20),
            ..Self::counting()
        }
    }

    /// A link whose latency varies as a real one's does. It has this mean, is never under two
    /// thirds of it, and has a long tail.
    pub fn uneven(latency_ms: u64, mebibytes_per_second: u32) -> Self {
        Self {
            latency: Duration::from_millis(latency_ms),
            bytes_per_second: f64::from(mebibytes_per_second << 20),
            jitter: Some(Arc::new(Mutex::new(ChaCha8Rng::seed_from_u64(0)))),
            ..Self::counting()
        }
    }

    /// No slower than the disk. Like the disk, it does not merge the ranges that it is given.
    pub fn counting() -> Self {
        Self {
            inner: Arc::default(),
            latency: Duration::ZERO,
            bytes_per_second: f64::INFINITY,
            jitter: None,
            traffic: Arc::default(),
        }
    }

    /// Makes `slow:///some/path` mean that local path, through this store.
    pub fn register(&self, ctx: &SessionContext) {
        ctx.register_object_store(
            &"slow://".try_into().expect("it is a URL"),
            Arc::new(self.clone()),
        );
    }

    /// The traffic since this was last called.
    pub fn take(&self) -> Traffic {
        std::mem::take(&mut self.traffic.lock())
    }

    async fn request(&self, read: u64, written: u64) {
        let before = self.traffic.lock().round_trips;
        if !self.latency.is_zero() {
            let share = self.jitter.as_ref().map_or(1.0, |random| {
                let exponential = -(1.0 - random.lock().random::<f64>()).ln();
                (2.0 + exponential) / 3.0
            });
            tokio::time::sleep(
                self.latency.mul_f64(share)
                    + Duration::from_secs_f64((read + written) as f64 / self.bytes_per_second),
            )
            .await;
        }
        let traffic = &mut *self.traffic.lock();
        (traffic.requests, traffic.round_trips) =
            (traffic.requests + 1, traffic.round_trips.max(before + 1));
        (traffic.bytes_read, traffic.bytes_written) =
            (traffic.bytes_read + read, traffic.bytes_written + written);
    }

    /// A listing takes a request for every thousand names.
    fn paged(
        &self,
        names: BoxStream<'static, Result<ObjectMeta>>,
    ) -> BoxStream<'static, Result<ObjectMeta>> {
        let store = self.clone();
        let sorted = futures::stream::once(async move {
            let mut names: Vec<_> = names.try_collect().await?;
            names.sort_by(|a, b| a.location.cmp(&b.location));
            store.request(0, 0).await;
            let name = move |(at, name): (usize, ObjectMeta)| {
                let store = store.clone();
                async move {
                    if at > 0 && at % 1000 == 0 {
                        store.request(0, 0).await;
                    }
                    Ok(name)
                }
            };
            Result::<_>::Ok(futures::stream::iter(names).enumerate().then(name))
        });
        sorted.try_flatten().boxed()
    }
}

impl fmt::Display for SlowStore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "SlowStore({:?})", self.latency)
    }
}

#[async_trait]
impl ObjectStore for SlowStore {
    async fn get_opts(&self, location: &Path, options: GetOptions) -> Result<GetResult> {
        let head = options.head;
        let result = self.inner.get_opts(location, options).await;
        self.request(
            result
                .as_ref()
                .ok()
                .filter(|_| !head)
                .map_or(0, |found| found.range.end - found.range.start),
            0,
        )
        .await;
        result
    }

    async fn get_ranges(&self, location: &Path, ranges: &[Range<u64>]) -> Result<Vec<Bytes>> {
        let gap = if self.latency.is_zero() {
            0
        } else {
            object_store::OBJECT_STORE_COALESCE_DEFAULT
        };
        object_store::coalesce_ranges(ranges, |range| self.get_range(location, range), gap).await
    }

    async fn put_opts(
        &self,
        location: &Path,
        payload: PutPayload,
        options: PutOptions,
    ) -> Result<PutResult> {
        self.request(0, payload.content_length() as u64).await;
        self.inner.put_opts(location, payload, options).await
    }

    /// Parts are neither slowed nor counted.
    async fn put_multipart_opts(
        &self,
        location: &Path,
        options: PutMultipartOptions,
    ) -> Result<Box<dyn MultipartUpload>> {
        self.request(0, 0).await;
        self.inner.put_multipart_opts(location, options).await
    }

    fn delete_stream(
        &self,
        locations: BoxStream<'static, Result<Path>>,
    ) -> BoxStream<'static, Result<Path>> {
        self.inner.delete_stream(locations)
    }

    fn list(&self, prefix: Option<&Path>) -> BoxStream<'static, Result<ObjectMeta>> {
        self.paged(self.inner.list(prefix))
    }

    fn list_with_offset(
        &self,
        prefix: Option<&Path>,
        offset: &Path,
    ) -> BoxStream<'static, Result<ObjectMeta>> {
        self.paged(self.inner.list_with_offset(prefix, offset))
    }

    async fn list_with_delimiter(&self, prefix: Option<&Path>) -> Result<ListResult> {
        self.request(0, 0).await;
        self.inner.list_with_delimiter(prefix).await
    }

    async fn copy_opts(&self, from: &Path, to: &Path, options: CopyOptions) -> Result<()> {
        self.request(0, 0).await;
        self.inner.copy_opts(from, to, options).await
    }
}
