//! A read-only S3 server on loopback, so that a measurement includes a real client: HTTP, signing
//! and connections. It serves a [`SlowStore`], which adds the delay.
//!
//! `s3s-fs` would do, but it reads in pieces of 4 KiB and hashes a whole file for each request, on
//! the cores that are being measured.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::SystemTime;

use async_trait::async_trait;
use datafusion::common::Result;
use datafusion::prelude::SessionContext;
use futures::TryStreamExt;
use hyper_util::rt::{TokioExecutor, TokioIo};
use hyper_util::server::conn::auto::Builder;
use object_store::aws::AmazonS3Builder;
use object_store::path::Path;
use object_store::{GetOptions, GetRange, ObjectMeta, ObjectStore, ObjectStoreExt};
use s3s::auth::SimpleAuth;
use s3s::dto::*;
use s3s::service::S3ServiceBuilder;
use s3s::{S3, S3Error, S3Request, S3Response, S3Result, s3_error};
use tokio::net::TcpListener;
use tokio::task::JoinHandle;

use super::store::SlowStore;

/// A local path that follows this means that path, through the server.
pub const BUCKET: &str = "s3://disk";

pub struct Server {
    client: Arc<dyn ObjectStore>,
    accepting: JoinHandle<()>,
}

impl Server {
    pub async fn start(store: SlowStore) -> Result<Self> {
        let listener = TcpListener::bind("127.0.0.1:0").await?;
        // The server shows the whole disk, so only this process may have its key.
        let secret = format!("{:032x}", rand::random::<u128>());
        let client = AmazonS3Builder::new()
            .with_url(BUCKET)
            .with_endpoint(format!("http://{}", listener.local_addr()?))
            .with_allow_http(true)
            .with_region("us-east-1")
            .with_access_key_id("bench")
            .with_secret_access_key(&secret);
        let mut service = S3ServiceBuilder::new(Bucket(store));
        service.set_auth(SimpleAuth::from_single("bench", secret));
        let service = service.build();
        let accepting = tokio::spawn(async move {
            while let Ok((socket, _)) = listener.accept().await {
                socket.set_nodelay(true).expect("the socket is open");
                let server = Builder::new(TokioExecutor::new());
                let connection = server.serve_connection(TokioIo::new(socket), service.clone());
                tokio::spawn(connection.into_owned());
            }
        });
        Ok(Self {
            client: Arc::new(client.build()?),
            accepting,
        })
    }

    pub fn register(&self, ctx: &SessionContext) {
        ctx.register_object_store(
            &BUCKET.try_into().expect("it is a URL"),
            Arc::clone(&self.client),
        );
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.accepting.abort();
    }
}

struct Bucket(SlowStore);

fn refusal(error: object_store::Error) -> S3Error {
    match error {
        object_store::Error::NotFound { .. } => s3_error!(NoSuchKey),
        other => s3_error!(InvalidRequest, "{other}"),
    }
}

fn path(key: &str) -> S3Result<Path> {
    Path::parse(key).map_err(|error| refusal(error.into()))
}

fn modified(file: &ObjectMeta) -> Option<Timestamp> {
    Some(SystemTime::from(file.last_modified).into())
}

#[async_trait]
impl S3 for Bucket {
    async fn get_object(
        &self,
        request: S3Request<GetObjectInput>,
    ) -> S3Result<S3Response<GetObjectOutput>> {
        let wanted = request.input.range.map(|range| match range {
            Range::Int {
                first,
                last: Some(last),
            } => GetRange::Bounded(first..last + 1),
            Range::Int { first, last: None } => GetRange::Offset(first),
            Range::Suffix { length } => GetRange::Suffix(length),
        });
        let (key, options) = (
            path(&request.input.key)?,
            GetOptions::new().with_range(wanted.clone()),
        );
        let found = self.0.get_opts(&key, options).await.map_err(refusal)?;
        let (range, file) = (found.range.clone(), found.meta.clone());
        let bytes = found.bytes().await.map_err(refusal)?;
        Ok(S3Response::new(GetObjectOutput {
            content_length: Some(bytes.len() as i64),
            content_range: wanted
                .map(|_| format!("bytes {}-{}/{}", range.start, range.end - 1, file.size)),
            last_modified: modified(&file),
            body: Some(StreamingBlob::wrap(futures::stream::iter([Ok::<
                _,
                Infallible,
            >(
                bytes
            )]))),
            ..Default::default()
        }))
    }

    async fn head_object(
        &self,
        request: S3Request<HeadObjectInput>,
    ) -> S3Result<S3Response<HeadObjectOutput>> {
        let file = self
            .0
            .head(&path(&request.input.key)?)
            .await
            .map_err(refusal)?;
        Ok(S3Response::new(HeadObjectOutput {
            content_length: Some(file.size as i64),
            last_modified: modified(&file),
            ..Default::default()
        }))
    }

    /// Lists all the files under a prefix, in one page.
    async fn list_objects_v2(
        &self,
        request: S3Request<ListObjectsV2Input>,
    ) -> S3Result<S3Response<ListObjectsV2Output>> {
        let [prefix, after] =
            [request.input.prefix, request.input.start_after].map(Option::unwrap_or_default);
        let files = self
            .0
            .list_with_offset(Some(&path(&prefix)?), &path(&after)?);
        let objects = files.map_ok(|file| Object {
            key: Some(file.location.to_string()),
            size: Some(file.size as i64),
            last_modified: modified(&file),
            ..Default::default()
        });
        Ok(S3Response::new(ListObjectsV2Output {
            contents: Some(objects.try_collect().await.map_err(refusal)?),
            ..Default::default()
        }))
    }
}
