//! Adapting in the background. Queries set it off, so a table that nobody reads costs nothing.

use std::sync::Arc;
use std::time::Duration;

use datafusion::execution::SessionState;
use parking_lot::Mutex;
use tokio::time::Instant;

use crate::limits;
use crate::maintain::Reorganization;
use crate::store::Attachment;
use crate::table::RodentTable;
use datafusion::catalog::Session;
use rodent_format::storage::Storage;

/// After a look that changes nothing, the next waits at least this many times as long as it took.
const REST: u32 = 4;

/// How a session's tables adapt by themselves. See [`Plugin::with_adaptation`](crate::Plugin::with_adaptation).
///
/// ```
/// use std::time::Duration;
/// use rodent_provider::{Adaptation, Plugin, Reorganization};
///
/// # fn main() -> datafusion::error::Result<()> {
/// let ctx = datafusion::prelude::SessionContext::new();
/// let adaptation = Adaptation::new(Reorganization::Lazy).with_interval(Duration::from_secs(10));
/// Plugin::new().with_adaptation(adaptation).install(&ctx)?;
/// # Ok(()) }
/// ```
#[derive(Clone, Copy, Debug)]
pub struct Adaptation {
    mode: Reorganization,
    interval: Duration,
}

impl Adaptation {
    /// Looks at a table once a minute while it is being queried, and reorganises it in `mode`.
    pub fn new(mode: Reorganization) -> Self {
        Self {
            mode,
            interval: Duration::from_secs(60),
        }
    }

    /// The least time between two looks at a table, and from its first query to the first.
    pub fn with_interval(mut self, interval: Duration) -> Self {
        self.interval = interval;
        self
    }
}

/// Whether and how a session's tables adapt, kept in its configuration.
pub struct Adapting(pub Option<Adaptation>);

impl Adapting {
    pub fn of(session: &dyn Session) -> Option<Adaptation> {
        session.config().get_extension::<Self>()?.0
    }
}

/// When a table is next looked at.
#[derive(Default)]
pub struct Watch(Mutex<State>);

#[derive(Clone, Copy, Default)]
enum State {
    #[default]
    Unread,
    /// Since when, and for how long.
    Waiting(Instant, Duration),
    Looking,
}

impl State {
    fn is_due(self) -> bool {
        match self {
            Self::Unread => true,
            Self::Waiting(since, wait) => since.elapsed() >= wait,
            Self::Looking => false,
        }
    }
}

impl Attachment for Watch {
    fn new(_: &Storage) -> Self {
        Self::default()
    }
}

impl Watch {
    pub fn is_due(&self) -> bool {
        self.0.lock().is_due()
    }
}

/// A look under way, and the wait that follows however it ends.
struct Looking(Arc<Watch>, Duration);

impl Drop for Looking {
    fn drop(&mut self) {
        *self.0.0.lock() = State::Waiting(Instant::now(), self.1);
    }
}

/// Starts a look at `table` if the session adapts and one is due.
pub fn look(table: &RodentTable, state: &SessionState) {
    let (Some(Adaptation { mode, interval }), Ok(runtime)) =
        (Adapting::of(state), tokio::runtime::Handle::try_current())
    else {
        return;
    };
    let watch = table.store().attachment::<Watch>();
    {
        let mut watch = watch.0.lock();
        match *watch {
            State::Unread => return *watch = State::Waiting(Instant::now(), interval),
            waiting if waiting.is_due() => *watch = State::Looking,
            _ => return,
        }
    }
    let looking = Looking(watch, interval);
    // The query's own handle is pinned to its version, and may have prejoined columns.
    let (table, state) = (
        RodentTable::new(Arc::clone(table.store()), table.last_seen()),
        state.clone(),
    );
    runtime.spawn(async move {
        let (mut looking, began) = (looking, Instant::now());
        match table.adapt_in(&state, mode).await {
            Ok(adapted) if adapted.changed() => tracing::info!(
                "{} is now {}: {}",
                table.location(),
                adapted.layout(),
                adapted.reason()
            ),
            Ok(_) => looking.1 = interval.max(REST * began.elapsed()),
            Err(error) => {
                tracing::warn!(%error, "{} could not adapt", table.location());
                looking.1 = interval.max(limits::RETRY_DELAY);
            }
        }
    });
}
