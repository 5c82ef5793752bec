//! Downloads, from a web server on loopback.

use std::io::{BufRead, BufReader, Write};
use std::net::{TcpListener, TcpStream};
use std::ops::Range;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use object_store::http::HttpBuilder;
use object_store::{ClientOptions, RetryConfig};
use rodent_load::{ErrorKind, Loader, Report};

use crate::Folder;

#[derive(Clone, Copy, PartialEq)]
enum Server {
    /// Sends the first 3 MiB of a response and then nothing, so a longer one times out.
    Slow,
    /// Has a new version of the object for each request, and ignores `If-Match`.
    Changing,
    WithoutRanges,
}

type Requests = Arc<Mutex<Vec<Option<Range<usize>>>>>;

impl Server {
    fn answer(
        self,
        mut stream: TcpStream,
        object: &[u8],
        requests: &Requests,
    ) -> std::io::Result<()> {
        let lines = BufReader::new(&stream).lines().map_while(Result::ok);
        let headers: Vec<_> = lines.take_while(|line| !line.is_empty()).collect();
        let asked = headers.iter().find_map(|line| {
            let (first, last) = line.strip_prefix("range: bytes=")?.split_once('-')?;
            Some(first.parse().ok()?..last.parse::<usize>().ok()? + 1)
        });
        requests.lock().unwrap().push(asked.clone());
        let version = if self == Self::Changing {
            requests.lock().unwrap().len()
        } else {
            0
        };
        let size = object.len();
        let (status, body) = match asked.filter(|_| self != Self::WithoutRanges) {
            Some(Range { start, end }) => {
                let last = end.min(size) - 1;
                let status = format!("206 Partial\r\nContent-Range: bytes {start}-{last}/{size}");
                (status, &object[start..=last])
            }
            None => ("200 OK".into(), object),
        };
        let length = body.len();
        write!(
            stream,
            "HTTP/1.1 {status}\r\nETag: \"{version}\"\r\nConnection: close\r\nContent-Length: {length}\r\n\r\n"
        )?;
        if self == Self::Slow && length > 3 << 20 {
            stream.write_all(&body[..3 << 20])?;
            // Returns when the client gives up and closes the connection.
            return stream.peek(&mut [0]).map(drop);
        }
        stream.write_all(body)
    }

    /// Loads 10 MB with a client that allows each request two seconds and never tries again.
    async fn load(
        self,
        folder: &Folder,
    ) -> (rodent_load::Result<Report>, Vec<Option<Range<usize>>>) {
        let rows = (0..1000).map(|n| format!("{n},{}\n", "x".repeat(10_000)));
        let object = Arc::new("n,text\n".to_owned() + &rows.collect::<String>());
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let origin = format!("http://{}", listener.local_addr().unwrap());
        let requests = Requests::default();
        let log = Arc::clone(&requests);
        std::thread::spawn(move || {
            for stream in listener.incoming().flatten() {
                let (object, log) = (Arc::clone(&object), Arc::clone(&log));
                std::thread::spawn(move || self.answer(stream, object.as_bytes(), &log));
            }
        });
        let client = ClientOptions::new()
            .with_allow_http(true)
            .with_timeout(Duration::from_secs(2));
        let retry = RetryConfig {
            max_retries: 0,
            ..RetryConfig::default()
        };
        let store = HttpBuilder::new()
            .with_url(&origin)
            .with_client_options(client)
            .with_retry(retry);
        folder
            .ctx
            .register_object_store(&origin.parse().unwrap(), Arc::new(store.build().unwrap()));
        let loader = Loader::new([format!("{origin}/a.csv")], folder.path("table"));
        let outcome = loader.run(&folder.ctx).await;
        (outcome, requests.lock().unwrap().clone())
    }
}

const CHECK: &str = "SELECT count(*), sum(n), min(length(text)), max(length(text)) FROM t";

#[tokio::test]
async fn an_object_that_takes_longer_than_the_timeout_arrives_in_ranges() {
    let folder = Folder::new();
    let (outcome, requests) = Server::Slow.load(&folder).await;
    outcome.unwrap();
    assert_eq!(folder.query(CHECK).await, "1000,499500,10000,10000");
    let lengths: Vec<_> = requests
        .into_iter()
        .map(|range| range.unwrap().len())
        .collect();
    assert_eq!(lengths[0], 8 << 20);
    assert!(
        lengths[1..].iter().all(|length| *length <= 3 << 20),
        "{lengths:?}"
    );
}

#[tokio::test]
async fn two_versions_of_an_object_are_never_joined() {
    let (outcome, _) = Server::Changing.load(&Folder::new()).await;
    assert_eq!(outcome.unwrap_err().kind(), ErrorKind::Conflict);
}

#[tokio::test]
async fn a_server_without_ranges_sends_the_object_whole() {
    let folder = Folder::new();
    Server::WithoutRanges.load(&folder).await.0.unwrap();
    assert_eq!(folder.query(CHECK).await, "1000,499500,10000,10000");
}
