//! Object stores, played by a small server on loopback.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::sync::{Arc, Mutex};

use crate::{Folder, RODENT, Run, assert_has};

pub struct Server {
    pub origin: String,
    /// The first line of each request so far.
    requests: Arc<Mutex<Vec<String>>>,
}

impl Server {
    /// `answer` gives the status and the whole object for a request's first line.
    pub fn start(answer: impl Fn(&str) -> (u16, Vec<u8>) + Send + 'static) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let origin = format!("http://{}", listener.local_addr().unwrap());
        let requests = Arc::<Mutex<Vec<String>>>::default();
        let log = Arc::clone(&requests);
        std::thread::spawn(move || {
            for mut stream in listener.incoming().flatten() {
                let lines = BufReader::new(&stream).lines().map_while(Result::ok);
                let request: Vec<_> = lines.take_while(|line| !line.is_empty()).collect();
                let Some(first) = request.first() else {
                    continue;
                };
                log.lock().unwrap().push(first.clone());
                let _ = stream.write_all(&response(&request, answer(first)));
            }
        });
        Self { origin, requests }
    }

    /// Runs `rodent` with S3 and Azure both pointed at this server.
    pub fn run(&self, folder: &Folder, args: &[&str]) -> Run {
        let mut command = folder.command(RODENT, args);
        let is_for_a_store = |name: &String| name.starts_with("AWS_") || name.starts_with("AZURE_");
        for name in std::env::vars()
            .map(|(name, _)| name)
            .filter(is_for_a_store)
        {
            command.env_remove(name);
        }
        command.envs([
            ("AWS_EC2_METADATA_DISABLED", "true"),
            ("AWS_ENDPOINT", &self.origin),
            ("AWS_ENDPOINT_URL", &self.origin),
            ("AWS_REGION", "local"),
            ("AWS_ALLOW_HTTP", "true"),
            ("AWS_ACCESS_KEY_ID", "test"),
            ("AWS_SECRET_ACCESS_KEY", "test"),
            ("AZURE_STORAGE_USE_EMULATOR", "true"),
            ("AZURITE_BLOB_STORAGE_URL", &self.origin),
        ]);
        Run::of(command.spawn().unwrap())
    }
}

fn response(request: &[String], (status, object): (u16, Vec<u8>)) -> Vec<u8> {
    let range = request.iter().find_map(|line| {
        let (first, last) = line.strip_prefix("range: bytes=")?.split_once('-')?;
        let last = last
            .parse::<usize>()
            .ok()?
            .min(object.len().checked_sub(1)?);
        (status == 200).then_some((first.parse().ok()?, last))
    });
    let (status, body) = match range {
        Some((first, last)) => (
            format!(
                "206 Partial\r\nContent-Range: bytes {first}-{last}/{}",
                object.len()
            ),
            &object[first..=last],
        ),
        None => (format!("{status} Status"), &object[..]),
    };
    let headers =
        "Connection: close\r\nETag: \"1\"\r\nLast-Modified: Wed, 01 Jan 2020 00:00:00 GMT";
    let head = format!(
        "HTTP/1.1 {status}\r\n{headers}\r\nContent-Length: {}\r\n\r\n",
        body.len()
    );
    [head.as_bytes(), body].concat()
}

#[test]
fn a_refusal_or_a_failure_is_not_reported_as_a_missing_table() {
    for status in [403, 503] {
        let server = Server::start(move |_| (status, Vec::new()));
        let run = server.run(&Folder::new(), &["-c", "SELECT * FROM 's3://b/t'"]);
        assert!(!run.err.contains("not found"), "{}", run.err);
        run.fails(&["s3://b/t", &status.to_string()]);
    }
}

#[test]
fn a_public_file_is_read_from_a_bucket_that_refuses_listings() {
    let server = Server::start(|request| match request.contains("list-type") {
        true => (403, Vec::new()),
        false => (200, b"n\n41\n".into()),
    });
    let run = server.run(&Folder::new(), &["-c", "SELECT n + 1 FROM 's3://b/f.csv'"]);
    assert_has(&run.ok(), &["42"]);
}

#[test]
fn a_tables_history_is_listed_from_the_version_that_is_known() {
    let folder = Folder::new();
    folder.query("COPY (SELECT 7 AS n) TO 'b/t' STORED AS RODENT");
    let bucket = folder.path("b");
    let server = Server::start(move |request| {
        let Some(key) = request.split(' ').nth(1).unwrap().strip_prefix("/b/") else {
            let entry = |file: std::io::Result<std::fs::DirEntry>| {
                let (name, size) = file
                    .map(|file| (file.file_name(), file.metadata().unwrap().len()))
                    .unwrap();
                let time = "<LastModified>2020-01-01T00:00:00Z</LastModified>";
                format!(
                    "<Contents><Key>t/versions/{}</Key><Size>{size}</Size>{time}</Contents>",
                    name.display()
                )
            };
            let entries: String = bucket
                .join("t/versions")
                .read_dir()
                .unwrap()
                .map(entry)
                .collect();
            return (
                200,
                format!("<ListBucketResult>{entries}</ListBucketResult>").into(),
            );
        };
        std::fs::read(bucket.join(key)).map_or((404, Vec::new()), |object| (200, object))
    });
    let sql = "CREATE EXTERNAL TABLE t STORED AS RODENT LOCATION 's3://b/t'; SELECT n * 6 FROM t";
    for mode in ["disabled", "summary"] {
        let out = server
            .run(
                &folder,
                &["--read-only", "--object-store-profiling", mode, "-c", sql],
            )
            .ok();
        assert_has(&out, &["42"]);
        assert_eq!(out.contains("| List "), mode == "summary", "{out}");
        let requests = std::mem::take(&mut *server.requests.lock().unwrap());
        let last_listing = requests
            .iter()
            .rfind(|request| request.contains("list-type"));
        assert_has(last_listing.unwrap(), &["start-after"]);
    }
}

#[test]
fn two_containers_of_one_azure_account_are_two_stores() {
    let server = Server::start(|request| match request {
        _ if request.contains("comp=list") => (
            200,
            b"<EnumerationResults><Blobs/></EnumerationResults>".into(),
        ),
        _ if request.contains("/one/a.csv") => (200, b"n\n1\n".into()),
        _ if request.contains("/two/a.csv") => (200, b"n\n2\n".into()),
        _ => (404, Vec::new()),
    });
    let folder = Folder::new();
    let [one, two] =
        ["one", "two"].map(|name| format!("abfss://{name}@acct.dfs.core.windows.net/a.csv"));
    server
        .run(&folder, &["load", &one, &two, "--into", "db/t"])
        .ok();
    assert_eq!(folder.query("SELECT n FROM 'db/t' ORDER BY n"), "1\n2");

    let sql = format!("SELECT a.n * 10 + b.n AS n FROM '{one}' a, '{two}' b");
    assert_eq!(
        server
            .run(&folder, &["-q", "--format", "csv", "-c", &sql])
            .ok(),
        "n\n12\n"
    );
}

#[tokio::test]
async fn a_session_connects_with_the_options_that_it_is_given() {
    let server = Server::start(|request| match request.contains("list-type") {
        true => (200, b"<ListBucketResult></ListBucketResult>".into()),
        false => (200, b"n\n1\n2\n".into()),
    });
    let options = [
        ("aws_endpoint", server.origin.as_str()),
        ("ALLOW_HTTP", "true"),
        ("aws.access_key_id", "test"),
        ("secret_access_key", "test"),
        ("region", "local"),
    ];
    let session = rodent_cli::Session::builder()
        .with_storage_options(options)
        .build()
        .unwrap();
    let rows = session.sql("SELECT * FROM 's3://b/f.csv'").await.unwrap();
    assert_eq!(rows.count().await.unwrap(), 2);

    let state = session.context().state_weak_ref();
    drop(session);
    assert!(state.upgrade().is_none(), "the session keeps itself alive");
}
