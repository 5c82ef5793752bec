//! An S3 server on loopback that logs its requests, and can fail them or slow its replies.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::Duration;

use hyper::body::Incoming;
use hyper::service::service_fn;
use hyper::{Method, Request, Response, StatusCode};
use hyper_util::rt::TokioIo;
use object_store::aws::AmazonS3Builder;
use object_store::gcp::GoogleCloudStorageBuilder;
use object_store::{BackoffConfig, ClientOptions, ObjectStore, RetryConfig};
use parking_lot::Mutex;
use rodent_format::storage::Storage;
use s3s::auth::SimpleAuth;
use s3s::service::{S3Service, S3ServiceBuilder};
use s3s::{Body, HttpError, HttpResponse};
use tempfile::TempDir;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};

/// What the server does in place of its usual answer.
#[derive(Clone, Copy)]
pub enum Fault {
    /// It answers with this status, and does nothing.
    Reject(u16),
    /// It carries the request out, and answers with this status all the same.
    Misreport(u16),
    /// It never answers.
    Hang,
}

/// Given a request as its method, its URI and any range.
type Faults = Box<dyn FnMut(&str) -> Option<Fault> + Send>;

pub struct Server {
    folder: TempDir,
    endpoint: String,
    service: S3Service,
    /// The same buckets without signatures, for Google's client.
    unsigned_service: S3Service,
    requests: Mutex<Vec<String>>,
    faults: Mutex<Faults>,
    is_slow: AtomicBool,
    /// `s3s-fs` checks a put's condition and then writes, where S3 does both at once.
    atomic_writes: tokio::sync::RwLock<()>,
}

impl Server {
    /// Starts a server with the empty buckets `bucket` and `other`. It stops with the runtime.
    pub async fn start() -> Arc<Self> {
        let folder = tempfile::tempdir().unwrap();
        for bucket in ["bucket", "other"] {
            std::fs::create_dir(folder.path().join(bucket)).unwrap();
        }
        let builder = || S3ServiceBuilder::new(s3s_fs::FileSystem::new(folder.path()).unwrap());
        let (mut service, unsigned_service) = (builder(), builder().build());
        service.set_auth(SimpleAuth::from_single("key", "secret"));
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let server = Arc::new(Self {
            folder,
            endpoint: format!("http://{}", listener.local_addr().unwrap()),
            service: service.build(),
            unsigned_service,
            requests: Mutex::default(),
            faults: Mutex::new(Box::new(|_| None)),
            is_slow: AtomicBool::new(false),
            atomic_writes: Default::default(),
        });
        let accepting = Arc::clone(&server);
        tokio::spawn(async move {
            while let Ok((socket, _)) = listener.accept().await {
                tokio::spawn(Arc::clone(&accepting).serve(socket));
            }
        });
        server
    }

    /// A client that repeats a failed request up to `retries` times, without a pause.
    pub fn client(&self, bucket: &str, retries: usize, timeout: Duration) -> Arc<dyn ObjectStore> {
        let pause = Duration::from_millis(1);
        let retry = RetryConfig {
            max_retries: retries,
            backoff: BackoffConfig {
                init_backoff: pause,
                max_backoff: pause,
                base: 2.0,
            },
            ..RetryConfig::default()
        };
        let client = AmazonS3Builder::new()
            .with_client_options(ClientOptions::new().with_timeout(timeout))
            .with_endpoint(&self.endpoint)
            .with_allow_http(true)
            .with_region("us-east-1")
            .with_bucket_name(bucket)
            .with_access_key_id("key")
            .with_secret_access_key("secret")
            .with_retry(retry);
        Arc::new(client.build().unwrap())
    }

    /// A client for Google Cloud Storage, whose XML API is close to S3's. The server bridges the
    /// difference in the conditional put, so this tests the client and not Google's behaviour.
    pub fn google_client(&self) -> Arc<dyn ObjectStore> {
        // With OAuth disabled, the client looks for no credentials anywhere.
        let key = r#"{"private_key": "", "private_key_id": "", "client_email": "", "disable_oauth": true}"#;
        let options = ClientOptions::new()
            .with_timeout(PATIENT)
            .with_allow_http(true);
        let client = GoogleCloudStorageBuilder::new()
            .with_client_options(options)
            .with_base_url(&self.endpoint)
            .with_service_account_key(key)
            .with_skip_signature(true)
            .with_bucket_name("bucket");
        Arc::new(client.build().unwrap())
    }

    /// The folder `t` in `bucket`.
    pub fn storage_with(&self, bucket: &str, retries: usize, timeout: Duration) -> Storage {
        let store = self.client(bucket, retries, timeout);
        Storage::new(store, "t".into(), &format!("s3://{bucket}/t"))
    }

    /// The folder `s3://bucket/t`, through a patient client that never retries.
    pub fn storage(&self) -> Storage {
        self.storage_with("bucket", 0, PATIENT)
    }

    /// Where the server keeps `file` of the folder `t` in `bucket`.
    pub fn path(&self, bucket: &str, file: &str) -> PathBuf {
        self.folder.path().join(bucket).join("t").join(file)
    }

    /// Whether it holds anything of an upload that was neither completed nor aborted.
    pub fn has_open_upload(&self) -> bool {
        let mut files = self.folder.path().read_dir().unwrap();
        files.any(|file| {
            file.unwrap()
                .file_name()
                .to_string_lossy()
                .starts_with(".upload")
        })
    }

    pub fn set_faults(&self, faults: impl FnMut(&str) -> Option<Fault> + Send + 'static) {
        *self.faults.lock() = Box::new(faults);
    }

    /// Limits each connection's replies to about 1.6 MB a second.
    pub fn slow_down(&self) {
        self.is_slow.store(true, SeqCst);
    }

    /// The requests since the last call.
    pub fn take_requests(&self) -> Vec<String> {
        std::mem::take(&mut self.requests.lock())
    }

    async fn serve(self: Arc<Self>, socket: TcpStream) -> std::io::Result<()> {
        socket.set_nodelay(true)?;
        let (from_client, mut to_client) = socket.into_split();
        let (replies, mut link) = tokio::io::duplex(1 << 16);
        let server = Arc::clone(&self);
        let service = service_fn(move |request| Arc::clone(&server).answer(request));
        let connection = TokioIo::new(tokio::io::join(from_client, replies));
        tokio::spawn(
            hyper::server::conn::http1::Builder::new().serve_connection(connection, service),
        );
        let mut buffer = vec![0; 1 << 15];
        while let length @ 1.. = link.read(&mut buffer).await? {
            to_client.write_all(&buffer[..length]).await?;
            if self.is_slow.load(SeqCst) {
                tokio::time::sleep(Duration::from_millis(20)).await;
            }
        }
        Ok(())
    }

    async fn answer(
        self: Arc<Self>,
        request: Request<Incoming>,
    ) -> Result<HttpResponse, HttpError> {
        let range = request.headers().get("range");
        let range = range.map_or("", |range| range.to_str().unwrap());
        let line = format!("{} {} {range}", request.method(), request.uri());
        let fault = self.faults.lock()(&line);
        self.requests.lock().push(line);

        let mut request = request.map(Body::from);
        let status = match fault {
            None => return self.carry_out(request).await,
            Some(Fault::Hang) => return std::future::pending().await,
            Some(Fault::Misreport(status)) => self.carry_out(request).await.map(|_| status)?,
            Some(Fault::Reject(status)) => {
                // Without this, the client could see a closed connection before the status.
                let _ = request.body_mut().store_all_limited(usize::MAX).await;
                status
            }
        };
        let mut response = Response::new(Body::empty());
        *response.status_mut() = StatusCode::from_u16(status).unwrap();
        Ok(response)
    }

    async fn carry_out(&self, mut request: Request<Body>) -> Result<HttpResponse, HttpError> {
        let headers = request.headers_mut();
        let service = match headers.contains_key("x-amz-date") {
            true => &self.service,
            false => {
                headers.remove("authorization");
                &self.unsigned_service
            }
        };
        if headers
            .get("x-goog-if-generation-match")
            .is_some_and(|generation| generation == "0")
        {
            headers.insert("if-none-match", "*".parse().unwrap());
        }
        if request.method() == Method::GET {
            let _reading = self.atomic_writes.read().await;
            service.call(request).await
        } else {
            let _writing = self.atomic_writes.write().await;
            service.call(request).await
        }
    }
}

/// A timeout that no test should reach.
pub const PATIENT: Duration = Duration::from_secs(300);
