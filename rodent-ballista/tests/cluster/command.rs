//! The commands, as the manual gives them.

use std::process::Stdio;

use tokio::io::{AsyncReadExt, AsyncWriteExt};

use crate::harness::s3::S3;
use crate::harness::{Cluster, command, outcome, patiently, serve};

/// Runs the command in the bucket's folder.
async fn run(s3: &S3, arguments: &[&str]) -> (bool, String) {
    let mut command = command(s3, "shell", arguments);
    command.current_dir(s3.bucket());
    outcome(command).await
}

#[tokio::test(flavor = "multi_thread")]
async fn one_command_starts_a_cluster_that_ends_with_it() {
    let s3 = S3::start().await;
    let work = tempfile::tempdir().unwrap();
    let mut local = command(&s3, "local", &["local", "--port=0"]);
    local.env("TMPDIR", work.path()).stderr(Stdio::piped());
    let (mut local, address) = serve(local).await.unwrap();
    let sql = async |flags: &[&str]| {
        run(
            &s3,
            &[
                &["sql", "--scheduler", &address, "-q", "--format=csv"],
                flags,
            ]
            .concat(),
        )
        .await
    };

    let script = "COPY (SELECT value AS id FROM range(1000)) TO 'near/' STORED AS RODENT;
        CREATE EXTERNAL TABLE near STORED AS RODENT LOCATION 'near/';
        COPY near TO 's3://lake/far' STORED AS RODENT;
        CREATE EXTERNAL TABLE far STORED AS RODENT LOCATION 's3://lake/far';
        SELECT sum(far.id) AS total FROM near JOIN far USING (id) WHERE near.id < 100";
    let (succeeded, printed) = sql(&["-c", script]).await;
    assert!(succeeded && printed.ends_with("total\n4950\n"), "{printed}");
    assert_eq!(s3.take_traffic("local").segments_written, 1);

    // Where paths are the client's own, it reads them itself.
    let script = "CREATE EXTERNAL TABLE near STORED AS RODENT LOCATION 'near/';
        COPY near TO 's3://lake/far' STORED AS RODENT; SELECT nothing; SELECT 'unreached'";
    let (succeeded, printed) = sql(&["--shared-files=false", "-c", script]).await;
    assert!(
        !succeeded && printed.contains("nothing") && !printed.contains("unreached"),
        "{printed}"
    );
    assert_eq!(s3.take_traffic("shell").segments_written, 1);

    // The executors hold the same pipe, so it ends when they have.
    assert_eq!(std::fs::read_dir(work.path()).unwrap().count(), 2);
    local.kill().await.unwrap();
    let (mut errors, mut printed) = (local.stderr.take().unwrap(), Vec::new());
    patiently(errors.read_to_end(&mut printed)).await.unwrap();
    assert_eq!(std::fs::read_dir(work.path()).unwrap().count(), 0);
}

#[tokio::test(flavor = "multi_thread")]
async fn the_shell_has_the_statements_that_datafusion_lacks() {
    let s3 = S3::start().await;
    let cluster = Cluster::start(&s3, 1).await;
    let shell = ["sql", "--scheduler", &cluster.address, "-q", "--format=csv"];
    let open = "CREATE EXTERNAL TABLE t STORED AS RODENT LOCATION 's3://lake/t'";
    let script = format!(
        "COPY (SELECT value AS id FROM range(1000)) TO 's3://lake/t' STORED AS RODENT; {open};
         ALTER TABLE t ADD COLUMN note VARCHAR; -- no data is rewritten; see the manual
         INSERT INTO t VALUES (1000, 'a;b');
         ALTER TABLE t SET (layout = 'orderby[id DESC](T)');
         OPTIMIZE t;
         COPY (SELECT * FROM t VERSION AS OF 1) TO 's3://lake/first' STORED AS RODENT;
         SELECT count(*) AS n, max(note) AS note, (SELECT sum(rows) FROM rodent_layout('s3://lake/first')) AS first,
           (SELECT max(layout) FROM rodent_layout('t')) AS layout FROM t"
    );
    let (succeeded, printed) = run(&s3, &[&shell[..], &["-c", &script]].concat()).await;
    let expected = "n,note,first,layout\n1001,a;b,1000,orderby[id DESC](T)\n";
    assert!(succeeded && printed.ends_with(expected), "{printed}");
    assert!(cluster.take_traffic()[0].segments_written > 0);

    // At the prompt a statement may take several lines, and an error ends only its own.
    let mut prompt = command(&s3, "shell", &shell);
    prompt.current_dir(s3.bucket());
    let mut prompt = (prompt.stdin(Stdio::piped()).stdout(Stdio::piped()))
        .stderr(Stdio::null())
        .spawn()
        .unwrap();
    let typed = format!(
        "{open};\n\\pset format json\nSELECT nothing; SELECT sum(id) AS total\nFROM t VERSION AS OF 1;\n\\q\n"
    );
    let mut keyboard = prompt.stdin.take().unwrap();
    keyboard.write_all(typed.as_bytes()).await.unwrap();
    let output = patiently(prompt.wait_with_output()).await.unwrap();
    let printed = String::from_utf8_lossy(&output.stdout);
    assert!(printed.contains(r#"[{"total":499500}]"#), "{printed}");
    assert!(cluster.take_traffic()[0].segment_reads > 0);
}

#[tokio::test]
async fn mistakes_are_explained() {
    let s3 = S3::start().await;
    let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let taken = listener.local_addr().unwrap().port().to_string();
    // A socket that is bound and does not listen refuses connections.
    let deaf = tokio::net::TcpSocket::new_v4().unwrap();
    deaf.bind("127.0.0.1:0".parse().unwrap()).unwrap();
    let deaf_address = deaf.local_addr().unwrap().to_string();
    for (arguments, cure) in [
        (&["scheduler", "--port", &taken][..], "give another --port"),
        (
            &["executor", "--scheduler", &deaf_address, "--port", &taken],
            "give another port",
        ),
        (
            &[
                "executor",
                "--scheduler",
                &deaf_address,
                "--work-dir=missing",
            ],
            "another --work-dir",
        ),
        (
            &[
                "executor",
                "--scheduler",
                &deaf_address,
                "--memory-limit=much",
            ],
            "memory-limit",
        ),
        (
            &["sql", "--scheduler", &deaf_address, "-c", "SELECT 1"],
            "`rodent-cluster local` starts one",
        ),
        (&["sql", "--scheduler", "no:where"], "write host:port"),
    ] {
        let (succeeded, printed) = run(&s3, arguments).await;
        assert!(
            !succeeded && printed.contains(cure),
            "{arguments:?}\n{printed}"
        );
    }
}
