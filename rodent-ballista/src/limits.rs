//! Limits and defaults. `docs/cluster.md` lists the ones that users can meet.

use std::time::Duration;

/// The scheduler's default port, as in any Ballista cluster.
pub const SCHEDULER_PORT: u16 = 50050;
/// The default number of partitions of a scan or a shuffle. DataFusion would take the number of
/// the client's cores, which says nothing about the cluster's.
pub const PARTITIONS: usize = 16;
/// The largest gRPC message: a plan, a task with its shares, or a batch of rows.
pub const MESSAGE_BYTES: u32 = 256 << 20;
/// The longest token. A longer file was most likely named by mistake.
pub const TOKEN_BYTES: usize = 4096;

/// How long either side waits for a new connection, including its TLS handshake.
pub const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
/// The pause before a failed connection, or a failed fetch of rows, is tried again.
pub const RETRY_PAUSE: Duration = Duration::from_millis(500);
/// How long an unused connection between two executors may wait to be used again.
pub const IDLE_CONNECTION_TIMEOUT: Duration = Duration::from_secs(30);
/// Seconds between an executor's heartbeats, and between the scheduler's checks of them.
pub const HEARTBEAT_SECONDS: u64 = 2;
/// An executor stops when this many heartbeats in a row have failed.
pub const FAILED_HEARTBEATS: u32 = 5;
/// The default number of seconds without a heartbeat after which an executor's tasks go to others.
pub const EXECUTOR_TIMEOUT_SECONDS: u64 = 30;
/// How long a process that is stopping waits for its background work.
pub const SHUTDOWN_TIMEOUT: Duration = Duration::from_millis(200);

/// The percentage of the machine's memory that an executor uses by default.
pub const MEMORY_PERCENT: u64 = 70;
/// The number of sessions for which an executor keeps DataFusion's caches of file metadata.
pub const CACHED_SESSIONS: usize = 16;
