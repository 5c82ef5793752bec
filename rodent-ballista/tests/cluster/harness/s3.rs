//! An S3 server on loopback. Each process has a key of its own, by which its requests are counted,
//! slowed or held.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use hyper_util::rt::{TokioExecutor, TokioIo};
use hyper_util::server::conn::auto::Builder;
use object_store::ObjectStore;
use object_store::aws::AmazonS3Builder;
use parking_lot::Mutex;
use s3s::access::S3Access;
use s3s::auth::{S3Auth, SecretKey};
use s3s::dto::{GetObjectInput, PutObjectInput};
use s3s::service::S3ServiceBuilder;
use s3s::{S3Request, S3Result};
use tempfile::TempDir;
use tokio::net::TcpListener;
use tokio::sync::watch;
use tokio::time::Instant;

pub const BUCKET: &str = "lake";
/// What the keys of executors begin with.
pub const EXECUTOR: &str = "executor";

/// What one key has asked for.
#[derive(Clone, Copy, Debug, Default)]
pub struct Traffic {
    pub bytes_read: u64,
    pub segment_reads: u64,
    pub segments_written: u64,
    pub commits: u64,
}

/// The link between one process and the store.
#[derive(Clone, Copy)]
pub struct Link {
    pub latency: Duration,
    pub bytes_per_second: f64,
}

/// A request to leave unanswered: the first of `key` with which its traffic meets `trigger`.
struct Hold {
    key: String,
    trigger: fn(&Traffic) -> bool,
    met: watch::Sender<bool>,
}

#[derive(Default)]
struct Key {
    traffic: Traffic,
    /// When its link has delivered all that was asked for so far.
    busy_until: Option<Instant>,
}

#[derive(Default)]
struct Keys {
    by_name: HashMap<String, Key>,
    link: Option<Link>,
    hold: Option<Hold>,
}

pub struct S3 {
    endpoint: String,
    folder: TempDir,
    keys: Arc<Mutex<Keys>>,
}

pub fn secret_of(key: &str) -> String {
    format!("secret-of-{key}")
}

impl S3 {
    pub async fn start() -> Self {
        let folder = TempDir::new().unwrap();
        let bucket = folder.path().join(BUCKET);
        std::fs::create_dir(&bucket).unwrap();
        let keys = Arc::default();
        let mut service = S3ServiceBuilder::new(s3s_fs::FileSystem::new(folder.path()).unwrap());
        service.set_auth(AnyKey);
        service.set_access(Meter {
            keys: Arc::clone(&keys),
            bucket,
        });
        let service = service.build();

        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let endpoint = format!("http://{}", listener.local_addr().unwrap());
        tokio::spawn(async move {
            while let Ok((socket, _)) = listener.accept().await {
                socket.set_nodelay(true).ok();
                let server = Builder::new(TokioExecutor::new());
                let connection = server.serve_connection(TokioIo::new(socket), service.clone());
                tokio::spawn(connection.into_owned());
            }
        });
        Self {
            endpoint,
            folder,
            keys,
        }
    }

    /// All of the environment of a process that is to use `key`.
    pub fn environment(&self, key: &str) -> [(&'static str, String); 6] {
        [
            ("AWS_ENDPOINT", self.endpoint.clone()),
            ("AWS_ALLOW_HTTP", "true".into()),
            ("AWS_REGION", "us-east-1".into()),
            ("AWS_ACCESS_KEY_ID", key.into()),
            ("AWS_SECRET_ACCESS_KEY", secret_of(key)),
            ("AWS_EC2_METADATA_DISABLED", "true".into()),
        ]
    }

    pub fn store(&self, key: &str) -> Arc<dyn ObjectStore> {
        let builder = AmazonS3Builder::new()
            .with_endpoint(&self.endpoint)
            .with_allow_http(true)
            .with_bucket_name(BUCKET)
            .with_access_key_id(key)
            .with_secret_access_key(secret_of(key));
        Arc::new(builder.build().unwrap())
    }

    /// The folder in which the bucket's objects lie.
    pub fn bucket(&self) -> PathBuf {
        self.folder.path().join(BUCKET)
    }

    /// What `key` has asked for since this was last called.
    pub fn take_traffic(&self, key: &str) -> Traffic {
        let mut keys = self.keys.lock();
        std::mem::take(&mut keys.by_name.entry(key.into()).or_default().traffic)
    }

    pub fn throttle(&self, link: Link) {
        self.keys.lock().link = Some(link);
    }

    /// Leaves a request of `key` unanswered if it makes the traffic from now on meet `trigger`.
    /// What it returns ends then. Until then other executors wait at that same point, so that they
    /// cannot take all the work first.
    pub fn hold(
        &self,
        key: &str,
        trigger: fn(&Traffic) -> bool,
    ) -> impl Future<Output = ()> + use<> {
        let (met, mut seen) = watch::channel(false);
        let mut keys = self.keys.lock();
        keys.by_name.clear();
        keys.hold = Some(Hold {
            key: key.into(),
            trigger,
            met,
        });
        async move { drop(seen.wait_for(|met| *met).await) }
    }
}

struct AnyKey;

#[async_trait]
impl S3Auth for AnyKey {
    async fn get_secret_key(&self, key: &str) -> S3Result<SecretKey> {
        Ok(secret_of(key).into())
    }
}

struct Meter {
    keys: Arc<Mutex<Keys>>,
    bucket: PathBuf,
}

impl Meter {
    /// Counts a request that reads so many `bytes`, and waits as long as it should take.
    async fn pass<T>(&self, request: &S3Request<T>, bytes: u64, count: impl FnOnce(&mut Traffic)) {
        let name = &request.credentials.as_ref().unwrap().access_key;
        let (done, held) = {
            let mut keys = self.keys.lock();
            let (link, now) = (keys.link, Instant::now());
            let key = keys.by_name.entry(name.clone()).or_default();
            key.traffic.bytes_read += bytes;
            count(&mut key.traffic);
            key.busy_until = link.map(|link| {
                let start = (now + link.latency).max(key.busy_until.unwrap_or(now));
                start + Duration::from_secs_f64(bytes as f64 / link.bytes_per_second)
            });
            let (done, traffic) = (key.busy_until, key.traffic);
            let hold = keys.hold.as_ref().filter(|hold| (hold.trigger)(&traffic));
            (done, hold.map(|hold| (hold.key == *name, hold.met.clone())))
        };
        match held {
            Some((true, met)) => {
                met.send_replace(true);
                std::future::pending().await
            }
            Some((false, met)) if name.starts_with(EXECUTOR) => {
                drop(met.subscribe().wait_for(|met| *met).await);
            }
            _ => {}
        }
        if let Some(done) = done {
            tokio::time::sleep_until(done).await;
        }
    }
}

fn is(key: &str, extension: &str) -> u64 {
    Path::new(key)
        .extension()
        .is_some_and(|found| found == extension)
        .into()
}

#[async_trait]
impl S3Access for Meter {
    async fn get_object(&self, request: &mut S3Request<GetObjectInput>) -> S3Result<()> {
        let GetObjectInput { key, range, .. } = &request.input;
        let size = self
            .bucket
            .join(key)
            .metadata()
            .map_or(0, |file| file.len());
        let range = range.and_then(|range| range.check(size).ok());
        let bytes = range.map_or(size, |range| range.end - range.start);
        let count = |traffic: &mut Traffic| traffic.segment_reads += is(key, "segment");
        self.pass(request, bytes, count).await;
        Ok(())
    }

    async fn put_object(&self, request: &mut S3Request<PutObjectInput>) -> S3Result<()> {
        let key = &request.input.key;
        let count = |traffic: &mut Traffic| {
            traffic.segments_written += is(key, "segment");
            traffic.commits += is(key, "manifest");
        };
        self.pass(request, 0, count).await;
        Ok(())
    }
}
