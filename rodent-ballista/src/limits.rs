//! Limits and defaults. `docs/cluster.md` lists the ones that users can meet.

use std::time::Duration;

/// Where a scheduler listens, as in any Ballista cluster.
pub const SCHEDULER_PORT: u16 = 50050;
/// Partitions of a scan or a shuffle. The client's own cores say nothing about the cluster's.
pub const PARTITIONS: usize = 16;
/// Bytes of one message: a plan, a task with its shares, or a batch of rows.
pub const MESSAGE_BYTES: u32 = 256 << 20;

/// How long a client waits for the scheduler to take its first connection.
pub const CONNECT_TIME: Duration = Duration::from_secs(10);
/// The pause before rows are asked of an executor again.
pub const FETCH_PAUSE: Duration = Duration::from_millis(500);
/// Seconds between an executor's heartbeats, and between the scheduler's looks at them.
pub const HEARTBEAT_SECONDS: u64 = 2;
/// Seconds without a heartbeat after which an executor's work is given to others, unless told.
pub const EXECUTOR_TIMEOUT_SECONDS: u64 = 30;
/// How long a process that is stopping waits for its threads.
pub const CLEAN_UP_TIME: Duration = Duration::from_millis(200);
