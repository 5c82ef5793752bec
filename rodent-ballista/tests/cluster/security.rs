//! The token and TLS: who is refused on each port, what they are told, and that the rest works.

use std::fs::File;

use arrow_flight::flight_service_client::FlightServiceClient;
use ballista_core::serde::protobuf::executor_grpc_client::ExecutorGrpcClient;
use ballista_core::serde::protobuf::scheduler_grpc_client::SchedulerGrpcClient;
use ballista_core::serde::protobuf::{CancelTasksParams, GetJobStatusParams};
use rodent_ballista::Client;
use tokio::net::TcpSocket;
use tonic::transport::{Certificate, ClientTlsConfig, Endpoint};

use crate::harness::credentials::{Credentials, Protection};
use crate::harness::s3::S3;
use crate::harness::{Cluster, Session, command, outcome, patiently, serve};
use crate::{agree, agree_and_share, digest, points};

const NO_TOKEN: &str = "requires a token; give --token-file";
const WRONG_TOKEN: &str = "the token is not this cluster's";
const NO_TLS: &str = "requires TLS; give --tls-ca";
const UNKNOWN_AUTHORITY: &str = "UnknownIssuer";

/// What stands for a token in a request, and is as secret as the token.
fn token_digest(token: &str) -> String {
    let digest = ring::digest::digest(&ring::digest::SHA256, token.as_bytes());
    digest
        .as_ref()
        .iter()
        .map(|byte| format!("{byte:02x}"))
        .collect()
}

fn assert_hidden(token: &str, text: &str) {
    let digest = token_digest(token);
    let leak = text
        .lines()
        .find(|line| line.contains(token) || line.contains(&digest));
    assert_eq!(leak, None);
}

#[derive(Clone, Copy, Debug)]
enum Port {
    Scheduler,
    Tasks,
    Rows,
}

/// Makes a harmless request of a port with a plain gRPC client, which shares no code with ours.
async fn call(
    (port, address): (Port, &str),
    token: Option<&str>,
    trusted: Option<&Credentials>,
) -> Result<(), String> {
    let scheme = if trusted.is_some() { "https" } else { "http" };
    let mut endpoint = Endpoint::from_shared(format!("{scheme}://{address}")).unwrap();
    if let Some(trusted) = trusted {
        let authority = Certificate::from_pem(std::fs::read(trusted.path("ca.pem")).unwrap());
        let tls = ClientTlsConfig::new().ca_certificate(authority);
        endpoint = endpoint.tls_config(tls).unwrap();
    }
    if let Some(token) = token {
        let credential = format!("rodent-token/{}", token_digest(token));
        endpoint = endpoint.user_agent(credential).unwrap();
    }
    let channel = patiently(endpoint.connect()).await;
    let channel = channel.map_err(|error| format!("{error:?}"))?;
    let answer = match port {
        Port::Scheduler => {
            let mut client = SchedulerGrpcClient::new(channel);
            client
                .get_job_status(GetJobStatusParams::default())
                .await
                .map(drop)
        }
        Port::Tasks => {
            let mut client = ExecutorGrpcClient::new(channel);
            client
                .cancel_tasks(CancelTasksParams::default())
                .await
                .map(drop)
        }
        Port::Rows => {
            let mut client = FlightServiceClient::new(channel);
            client.list_actions(arrow_flight::Empty {}).await.map(drop)
        }
    };
    answer.map_err(|status| status.message().to_owned())
}

/// How many TCP sockets a child process listens on.
#[cfg(target_os = "linux")]
fn listening_sockets(child: &tokio::process::Child) -> usize {
    const LISTEN: &str = "0A";
    let process = std::path::PathBuf::from(format!("/proc/{}", child.id().unwrap()));
    let descriptors = std::fs::read_dir(process.join("fd")).unwrap();
    let open: Vec<_> = descriptors
        .filter_map(|entry| entry.ok()?.path().read_link().ok())
        .collect();
    let tables = ["net/tcp", "net/tcp6"].map(|table| std::fs::read_to_string(process.join(table)));
    let sockets = tables.iter().flatten().flat_map(|table| table.lines());
    let sockets = sockets.map(|line| line.split_whitespace().collect::<Vec<_>>());
    let is_its_own = |inode| open.contains(&format!("socket:[{inode}]").into());
    sockets
        .filter(|fields| fields[3] == LISTEN && is_its_own(fields[9]))
        .count()
}

#[tokio::test(flavor = "multi_thread")]
async fn every_port_refuses_a_caller_without_the_token_or_tls() {
    let (s3, stranger) = (S3::start().await, Credentials::generate());
    for protection in [Protection::BOTH, Protection::TOKEN, Protection::TLS] {
        let cluster = Cluster::start_secured(&s3, 0, protection).await;
        let own = &cluster.credentials;
        // Keep the task port from other tests. Only Linux lets the executor listen on it meanwhile.
        let reserved = TcpSocket::new_v4().unwrap();
        reserved.set_reuseaddr(true).unwrap();
        reserved.bind("127.0.0.1:0".parse().unwrap()).unwrap();
        let tasks = reserved.local_addr().unwrap();
        let _reserved = cfg!(target_os = "linux").then_some(reserved);
        let mut executor = cluster.executor_command(&s3, 1);
        executor.arg(format!("--task-port={}", tasks.port()));
        let (_executor, rows) = serve(executor).await.unwrap();
        #[cfg(target_os = "linux")]
        assert_eq!(
            [&cluster.scheduler, &_executor].map(listening_sockets),
            [1, 2]
        );

        let token = protection.token.then_some(own.token.as_str());
        let trusted = protection.tls.then_some(own);
        let mut refused = Vec::new();
        if protection.token {
            refused.push((None, trusted, NO_TOKEN));
            refused.push((Some(stranger.token.as_str()), trusted, WRONG_TOKEN));
        }
        if protection.tls {
            refused.push((token, None, NO_TLS));
            refused.push((token, Some(&stranger), UNKNOWN_AUTHORITY));
        }
        for port in [
            (Port::Scheduler, cluster.address.as_str()),
            (Port::Tasks, &tasks.to_string()),
            (Port::Rows, &rows),
        ] {
            for &(token, trusted, reason) in &refused {
                let error = call(port, token, trusted).await.expect_err(reason);
                assert!(error.contains(reason), "{protection:?} {port:?}: {error}");
            }
            assert_eq!(call(port, token, trusted).await, Ok(()), "{port:?}");
        }
    }
}

/// Checks that the Rust client, the shell and an executor are each refused for `reason`, when they
/// have the token of `token` and the certificates of `tls`.
async fn assert_all_refused(
    (s3, cluster): (&S3, &Cluster<'_>),
    [token, tls]: [Option<&Credentials>; 2],
    reason: &str,
) {
    let mut client = Client::new(&cluster.address);
    let scheduler = format!("--scheduler={}", cluster.address);
    let mut shell = command(s3, "shell", &["sql", &scheduler, "-c", "SELECT 1"]);
    let mut executor = command(s3, "executor", &["executor", &scheduler]);
    if let Some(of) = token {
        client = client.with_token(&of.token);
        shell.env("RODENT_CLUSTER_TOKEN", &of.token);
        executor.args(of.server_flags(Protection::TOKEN));
    }
    if let Some(of) = tls {
        client = client.with_tls_ca(of.path("ca.pem"));
        shell.args(of.client_flags(Protection::TLS));
        executor.args(of.server_flags(Protection::TLS));
    }
    let described = format!("{client:?}");
    let error = client.connect(&Session::new(s3, "client").0).await;
    for (succeeded, printed) in [
        (false, format!("{described} {}", error.expect_err(reason))),
        outcome(shell).await,
        outcome(executor).await,
    ] {
        assert!(
            !succeeded && printed.contains(reason),
            "{reason}\n{printed}"
        );
        for of in token.into_iter().chain([&cluster.credentials]) {
            assert_hidden(&of.token, &printed);
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn clients_and_executors_are_told_why_they_are_refused() {
    let (s3, stranger) = (S3::start().await, Credentials::generate());
    let cluster = Cluster::start_secured(&s3, 0, Protection::BOTH).await;
    let (own, other) = (Some(&cluster.credentials), Some(&stranger));
    for (given, reason) in [
        ([None, own], NO_TOKEN),
        ([other, own], WRONG_TOKEN),
        ([own, None], NO_TLS),
        (
            [own, other],
            "its certificate must be signed by an authority in",
        ),
    ] {
        assert_all_refused((&s3, &cluster), given, reason).await;
    }

    // Nobody who asks for protection goes without it unawares.
    let open = Cluster::start(&s3, 0).await;
    assert_all_refused((&s3, &open), [own, None], "has no token").await;
    assert_all_refused((&s3, &open), [None, own], "does not use TLS").await;
    let unencrypted = Cluster::start_secured(&s3, 0, Protection::TOKEN).await;
    assert_all_refused((&s3, &unencrypted), [own, own], "does not use TLS").await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_secured_cluster_shuffles_and_writes() {
    for protection in [Protection::BOTH, Protection::TOKEN, Protection::TLS] {
        let s3 = S3::start().await;
        let alone = Session::new(&s3, "alone");
        alone.create("t", &points("4000"), "columns(T)", 1000).await;
        let cluster = Cluster::start_secured(&s3, 2, protection).await;
        let client = cluster.client().await;
        client.open("t").await;

        // Both executors read, so each must fetch the other's part of the shuffle.
        let grouped = "SELECT x, count(*), sum(id) FROM t GROUP BY x";
        agree_and_share(&cluster, [&client, &alone], grouped).await;
        agree(&client, &alone, "SELECT id, y FROM t ORDER BY y, id").await;
        for explain in ["EXPLAIN", "EXPLAIN ANALYZE"] {
            let plan = client.run(&format!("{explain} {grouped}")).await.join("\n");
            assert!(plan.contains("ShuffleWriter"), "{plan}");
            assert_hidden(&cluster.credentials.token, &plan);
        }
        let settings = client.run("SHOW ALL").await.join("\n");
        let insert = "INSERT INTO t SELECT * FROM t";
        let plan = client
            .0
            .sql(insert)
            .await
            .unwrap()
            .create_physical_plan()
            .await;
        let described = format!("{settings} {:?} {:?}", plan.unwrap(), client.0.state());
        assert_hidden(&cluster.credentials.token, &described);

        cluster.take_traffic();
        client
            .create("copied", "SELECT * FROM t", "orderby[x](T)", 1000)
            .await;
        assert!(
            cluster
                .take_traffic()
                .iter()
                .any(|of| of.segments_written > 0)
        );
        alone.open("copied").await;
        assert_eq!(
            alone.run(&digest("copied")).await,
            alone.run(&digest("t")).await
        );
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn local_mode_is_secured_and_shows_the_token_nowhere() {
    let (s3, credentials) = (S3::start().await, Credentials::generate());
    let alone = Session::new(&s3, "alone");
    alone.create("t", &points("100"), "T", 100).await;
    let log = credentials.path("log");
    let mut local = command(&s3, "local", &["local", "--port=0", "--executors=1"]);
    local.args(credentials.server_flags(Protection::BOTH));
    // A file takes precedence over the environment, for the executors too.
    local.env("RODENT_CLUSTER_TOKEN", "another token");
    local
        .env("RUST_LOG", "trace")
        .stderr(File::create(&log).unwrap());
    let (_local, address) = serve(local).await.unwrap();

    let script = "CREATE EXTERNAL TABLE t STORED AS RODENT LOCATION 's3://lake/t';
        SELECT sum(id) + 1000000000 FROM t";
    let mut shell = command(
        &s3,
        "shell",
        &["sql", "--scheduler", &address, "-c", script],
    );
    shell.args(credentials.client_flags(Protection::BOTH));
    shell.env("RUST_LOG", "trace");
    let (succeeded, printed) = outcome(shell).await;
    assert!(succeeded && printed.contains("| 1000004950"), "{printed}");
    let refusal = call((Port::Scheduler, &address), None, Some(&credentials)).await;
    assert!(refusal.unwrap_err().contains(NO_TOKEN));

    let log = String::from_utf8_lossy(&std::fs::read(log).unwrap()).into_owned();
    assert!(log.contains("TRACE") && printed.contains("TRACE"));
    assert!(!log.contains("warning: listening"));
    assert_hidden(&credentials.token, &log);
    assert_hidden(&credentials.token, &printed);

    #[cfg(target_os = "linux")]
    {
        let read = |path: std::path::PathBuf| std::fs::read_to_string(path).unwrap_or_default();
        let threads = std::fs::read_dir(format!("/proc/{}/task", _local.id().unwrap())).unwrap();
        let children: String = threads
            .map(|thread| read(thread.unwrap().path().join("children")))
            .collect();
        let arguments = read(format!("/proc/{}/cmdline", children.trim()).into());
        assert!(arguments.contains("--tls-key"), "{arguments}");
        assert_hidden(&credentials.token, &arguments);
    }
}

#[tokio::test]
async fn unusable_tokens_and_certificates_stop_a_server_from_starting() {
    let s3 = S3::start().await;
    let (own, other) = (Credentials::generate(), Credentials::generate());
    std::fs::write(own.path("blank"), " \n").unwrap();
    std::fs::write(own.path("long"), "x".repeat(100_000)).unwrap();
    let token = |file| vec![format!("--token-file={}", own.path(file))];
    let tls = |ca: String, cert: String, key: String| {
        vec![
            format!("--tls-ca={ca}"),
            format!("--tls-cert={cert}"),
            format!("--tls-key={key}"),
        ]
    };
    let [ca, cert, key] = ["ca.pem", "cert.pem", "key.pem"].map(|file| {
        let own = &own;
        move || own.path(file)
    });
    let renamed = [
        tls(ca(), cert(), key()),
        vec!["--advertise=localhost".into()],
    ]
    .concat();
    for (flags, reason) in [
        (token("missing"), "cannot read the token in"),
        (token("blank"), "is empty"),
        (token("long"), "longer than 4096 bytes"),
        (own.client_flags(Protection::TLS), "needs all of --tls-cert"),
        (tls(ca(), own.path("missing"), key()), "cannot read"),
        (tls(own.path("token"), cert(), key()), "has no certificate"),
        (tls(ca(), key(), cert()), "has no certificate"),
        (tls(ca(), cert(), cert()), "has no unencrypted private key"),
        (
            tls(ca(), cert(), other.path("key.pem")),
            "is not the key of",
        ),
        (tls(other.path("ca.pem"), cert(), key()), UNKNOWN_AUTHORITY),
        (renamed, "not valid for name \"localhost\""),
    ] {
        let mut scheduler = command(&s3, "scheduler", &["scheduler", "--port=0"]);
        scheduler.args(&flags);
        let (succeeded, printed) = outcome(scheduler).await;
        assert!(
            !succeeded && printed.contains(reason),
            "{flags:?}\n{printed}"
        );
        assert_hidden(&own.token, &printed);
    }

    let mut scheduler = command(&s3, "scheduler", &["scheduler", "--port=0"]);
    scheduler.env("RODENT_CLUSTER_TOKEN", "");
    let (succeeded, printed) = outcome(scheduler).await;
    assert!(
        !succeeded && printed.contains("RODENT_CLUSTER_TOKEN is empty"),
        "{printed}"
    );
}
