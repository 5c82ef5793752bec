//! Lazy reorganisation: converting a table's old segments a few at a time, hottest first.
//!
//! All that is durable of it is one option in the table's definition. Each step is an ordinary
//! commit, and what is left to do is whichever segments have another layout. So it can be stopped
//! anywhere, and any process can carry on.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Weak};
use std::time::Duration;

use datafusion::common::{Result, plan_err};
use datafusion::execution::SessionState;
use datafusion::prelude::SessionContext;
use parking_lot::Mutex;
use rodent_format::table::{Definition, Segment, Snapshot};
use tokio::time::{Instant, sleep};

use super::rewrite::{Rewritten, despite_conflicts, rewrite};
use crate::error::Lift;
use crate::limits;
use crate::scan::Task;
use crate::settings::Switches;
use crate::store::{Attachment, TableStore};
use crate::table::RodentTable;
use crate::write::{Transaction, blueprint_of};
use rodent_format::storage::Storage;

const OPTION: &str = "lazy";
/// The captured scans that are planned to find the hot segments.
const HEAT_SCANS: usize = 64;

pub fn is_converting(snapshot: &Snapshot) -> bool {
    snapshot.definition().option(OPTION).is_some() && has_others(snapshot, snapshot.definition())
}

/// Whether any segment has another layout than `definition`'s.
pub(super) fn has_others(snapshot: &Snapshot, definition: &Definition) -> bool {
    snapshot
        .renderings()
        .values()
        .any(|rendering| rendering.layout() != definition.layout())
}

pub(super) fn marked(definition: Definition, converting: bool) -> Definition {
    definition.with_option(OPTION, converting.then(|| "true".to_owned()))
}

fn is_old(snapshot: &Snapshot, segment: &Segment) -> bool {
    snapshot.rendering(segment).layout() != snapshot.definition().layout()
}

/// How many times over queries have read each segment, by file.
type Heat = HashMap<String, f64>;

fn warm<'a>(heat: &mut Heat, tasks: impl IntoIterator<Item = &'a Task>, times: f64) {
    for task in tasks {
        *heat.entry(task.segment.file().to_owned()).or_default() +=
            times * task.weight() as f64 / task.segment.bytes() as f64;
    }
}

/// How much one step may convert.
#[derive(Clone, Copy, PartialEq)]
enum Budget {
    /// So many bytes of old segments at most.
    Strict(u64),
    /// The same, but one segment in any case, and only while the table is converting lazily.
    Paced(u64),
}

/// One session's part in converting one table.
#[derive(Default)]
pub struct Converter {
    heat: Mutex<Heat>,
    /// The table, if a query has read it since the last step.
    touched: Mutex<Weak<TableStore>>,
    bytes_per_second: AtomicU64,
    running: AtomicBool,
    stepping: tokio::sync::Mutex<()>,
}

/// Marks the background task as running until it ends, or its runtime does.
struct Running(Arc<TableStore>);

impl Drop for Running {
    fn drop(&mut self) {
        self.0
            .attachment::<Converter>()
            .running
            .store(false, Relaxed);
    }
}

impl Attachment for Converter {
    fn new(_: &Storage) -> Self {
        Self::default()
    }
}

impl Converter {
    pub fn is_idle(&self) -> bool {
        !self.running.load(Relaxed)
    }

    /// Notes what a query reads, and the rate that its session allows.
    pub fn touch<'a>(&self, table: &RodentTable, tasks: impl Iterator<Item = &'a Task>, rate: u64) {
        self.bytes_per_second.store(rate, Relaxed);
        let snapshot = table.last_seen();
        let layout = |task: &Task| {
            Some(
                snapshot
                    .renderings()
                    .get(&task.segment.rendering())?
                    .layout(),
            )
        };
        let old: Vec<_> = tasks
            .filter(|task| {
                layout(task).is_some_and(|layout| layout != snapshot.definition().layout())
            })
            .collect();
        if !old.is_empty() {
            *self.touched.lock() = Arc::downgrade(table.store());
            warm(&mut self.heat.lock(), old, 1.0);
        }
    }

    /// Starts converting in the background, unless that is under way or turned off.
    pub fn start(table: &RodentTable, state: &SessionState) {
        let (converter, rate) = (
            table.store().attachment::<Self>(),
            Switches::of(state.config_options()).lazy_bytes_per_second,
        );
        converter.bytes_per_second.store(rate, Relaxed);
        if let Ok(runtime) = tokio::runtime::Handle::try_current()
            && rate > 0
            && !converter.running.swap(true, Relaxed)
        {
            runtime.spawn(Self::run(Running(Arc::clone(table.store())), state.clone()));
        }
    }

    async fn run(running: Running, state: SessionState) {
        let (table, converter) = (&running.0, running.0.attachment::<Self>());
        // A process that is about to exit should not leave half a segment behind.
        sleep(limits::LAZY_DELAY).await;
        loop {
            let stepping = converter.stepping.lock().await;
            let (rate, began) = (converter.bytes_per_second.load(Relaxed), Instant::now());
            let outcome = converter.step(&state, table, Budget::Paced(rate)).await;
            drop(stepping);
            match outcome {
                Ok(Some(done)) => converter.rest(began, done.bytes()).await,
                Ok(None) => return,
                Err(error) => {
                    tracing::warn!(%error, "lazy conversion of {} will be tried again", table.files().storage().url());
                    return sleep(limits::RETRY_DELAY).await;
                }
            }
        }
    }

    /// Waits until the rate, which may change meanwhile, allows for `bytes` since a step `began`. So a
    /// segment larger than a second's budget is paid for by a longer pause.
    async fn rest(&self, began: Instant, bytes: u64) {
        loop {
            let rate = self.bytes_per_second.load(Relaxed) as f64;
            match bytes as f64 / rate - began.elapsed().as_secs_f64() {
                left if rate > 0.0 && left > 0.0 => {
                    sleep(limits::LAZY_DELAY.min(Duration::from_secs_f64(left))).await
                }
                _ => return,
            }
        }
    }

    /// Lets the step under way end, or takes the one that queries have called for, and stops.
    pub async fn finish(&self, state: &SessionState) -> Result<()> {
        self.bytes_per_second.store(0, Relaxed);
        let _stepping = self.stepping.lock().await;
        let Some(table) = self.touched.lock().upgrade() else {
            return Ok(());
        };
        let rate = Switches::of(state.config_options()).lazy_bytes_per_second;
        self.step(state, &table, Budget::Paced(rate))
            .await
            .map(drop)
    }

    /// Converts one stretch of segments, if any is left that the budget allows.
    async fn step(
        &self,
        state: &SessionState,
        table: &Arc<TableStore>,
        budget: Budget,
    ) -> Result<Option<Rewritten>> {
        if budget == Budget::Paced(0) {
            return Ok(None);
        }
        let attempt = || async {
            let base = table.files().latest().await.lift()?;
            if matches!(budget, Budget::Paced(_)) && !is_converting(&base) {
                return Ok(None);
            }
            let segments: Vec<_> = base.segments().cloned().collect();
            let heat = self.heat(state, table, &base).await;
            let old = |segment: &Arc<Segment>| {
                is_old(&base, segment).then(|| {
                    (
                        segment.bytes(),
                        heat.get(segment.file()).copied().unwrap_or(0.0),
                    )
                })
            };
            let old: Vec<_> = segments.iter().map(old).collect();
            let Some(stretch) = hottest(&old, budget) else {
                return Ok(None);
            };
            let left = old.iter().flatten().count() - stretch.len();
            let blueprint = blueprint_of(state, table, &base).await?;
            let mut transaction =
                Transaction::begin(state, table, Some(Arc::clone(&base)), "convert").await?;
            transaction
                .change()
                .explain(format!("{} segments, {left} left", stretch.len()));
            if left == 0 && is_converting(&base) {
                transaction
                    .change()
                    .define(marked(base.definition().clone(), false));
            }
            let done = rewrite(
                transaction,
                table,
                &base,
                &blueprint,
                &segments[stretch.clone()],
            )
            .await?;
            for segment in &segments[stretch] {
                self.heat.lock().remove(segment.file());
            }
            Ok(Some(done))
        };
        let done = despite_conflicts(table, attempt).await?;
        *self.touched.lock() = Weak::new();
        Ok(done)
    }

    /// What this session's queries have read, and what the captured ones of any process would.
    async fn heat(
        &self,
        state: &SessionState,
        table: &Arc<TableStore>,
        base: &Arc<Snapshot>,
    ) -> Heat {
        let mut heat = self.heat.lock().clone();
        if base
            .segments()
            .filter(|segment| is_old(base, segment))
            .count()
            > 1
        {
            let table = RodentTable::new(Arc::clone(table), Arc::clone(base)).into_fixed();
            for request in table
                .captured(state)
                .await
                .unwrap_or_default()
                .iter()
                .take(HEAT_SCANS)
            {
                if let Ok(plan) = request.price(state, &table).await {
                    warm(&mut heat, &plan.tasks(), request.weight);
                }
            }
        }
        heat
    }
}

/// The hottest old segment and as many old neighbours as fit, given the bytes and heat of each.
/// Rows that are rendered together prune better, and only neighbours keep the order of arrival.
fn hottest(old: &[Option<(u64, f64)>], budget: Budget) -> Option<Range<usize>> {
    let (Budget::Strict(mut room) | Budget::Paced(mut room)) = budget;
    let best = |among: &mut dyn Iterator<Item = usize>, room: u64| {
        let fitting = among
            .filter_map(|at| Some((at, (*old.get(at)?)?)))
            .filter(|(_, (bytes, _))| *bytes <= room);
        fitting
            .max_by(|(_, a), (_, b)| a.1.total_cmp(&b.1))
            .map(|(at, (bytes, _))| (at, bytes))
    };
    let mut next = best(
        &mut (0..old.len()),
        if budget == Budget::Strict(room) {
            room
        } else {
            u64::MAX
        },
    );
    let mut stretch = next?.0..next?.0;
    while let Some((at, bytes)) = next {
        (stretch, room) = (
            stretch.start.min(at)..stretch.end.max(at + 1),
            room.saturating_sub(bytes),
        );
        next = best(
            &mut stretch
                .start
                .checked_sub(1)
                .into_iter()
                .chain([stretch.end]),
            room,
        );
    }
    Some(stretch)
}

impl RodentTable {
    /// Converts segments of other layouts to the table's own now, hottest first, until none is left
    /// or `bytes` of them are done. It needs no background task, and ends a lazy or a new-data
    /// reorganisation alike.
    ///
    /// # Errors
    /// If each segment that is left is larger than `bytes`, or as [`reorganize`](Self::reorganize).
    /// The steps already committed stay.
    pub async fn convert(&self, ctx: &SessionContext, bytes: Option<u64>) -> Result<Rewritten> {
        self.convert_in(&ctx.state(), bytes).await
    }

    pub(crate) async fn convert_in(
        &self,
        state: &SessionState,
        bytes: Option<u64>,
    ) -> Result<Rewritten> {
        let (table, bytes) = (self.writable(state)?, bytes.unwrap_or(u64::MAX));
        let converter = table.attachment::<Converter>();
        let _stepping = converter.stepping.lock().await;
        let start = table.files().latest().await.lift()?;
        let old = start.segments().filter(|segment| is_old(&start, segment));
        if let Some(least) = old
            .map(|segment| segment.bytes())
            .min()
            .filter(|&least| least > bytes)
        {
            return plan_err!(
                "a segment is converted whole, and the smallest one left has {least} bytes; allow that many, not {bytes}"
            );
        }
        let mut total = Rewritten::nothing(&start);
        while let Some(done) = converter
            .step(state, table, Budget::Strict(bytes - total.bytes()))
            .await?
        {
            total += done;
        }
        Ok(total)
    }
}

#[cfg(test)]
mod tests {
    use super::{Budget::*, hottest};

    #[test]
    fn a_stretch_grows_from_the_hottest_segment_within_the_budget() {
        let old = [
            Some((10, 0.0)),
            Some((10, 2.0)),
            Some((30, 9.0)),
            Some((10, 1.0)),
            None,
            Some((10, 3.0)),
        ];
        assert_eq!(hottest(&old, Strict(45)), Some(1..3));
        assert_eq!(hottest(&old, Strict(1000)), Some(0..4));
        assert_eq!(hottest(&old, Strict(20)), Some(5..6));
        assert_eq!(hottest(&old, Strict(5)), None);
        assert_eq!(hottest(&old, Paced(5)), Some(2..3));
        assert_eq!(hottest(&[None], Paced(5)), None);
    }
}
