//! The simulated processes, each with its own session, caches and skewed clock.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::time::Duration;

use arrow::array::{AsArray, Int64Array, RecordBatch};
use arrow::compute::cast;
use arrow::datatypes::{DataType, Int64Type, UInt64Type};
use async_trait::async_trait;
use datafusion::catalog::MemorySchemaProvider;
use datafusion::common::Result;
use datafusion::execution::SendableRecordBatchStream;
use futures::FutureExt;
use futures::future::{BoxFuture, Either, select};
use rodent_provider::{
    Environment, ErrorKind, Plugin, Reorganization, RodentTable, TableOptions, error_kind,
};

use super::model::{Effect, Outcome, Rows};
use super::world::World;
use crate::safety::rig::{bare_session, files, meddled, scan, stream_of};
use crate::session::Session;

const LOCATION: &str = "memory:///t";
const LAYOUTS: [&str; 6] = [
    "columns(T)",
    "rows(T)",
    "orderby[v DESC](T)",
    "btree[id](T)",
    "mirror(T, project[id](orderby[id](T)))",
    "[project[id](orderby[id](T)), project[v](orderby[v](T))]",
];
const MODES: [Reorganization; 3] = [
    Reorganization::Eager,
    Reorganization::NewData,
    Reorganization::Lazy,
];

#[derive(Clone, Copy)]
pub enum Role {
    Writer,
    Reader,
    Rewriter,
    Cleaner,
}

struct Clock {
    world: Arc<World>,
    ahead: u64,
}

#[async_trait]
impl Environment for Clock {
    fn now(&self) -> u64 {
        self.world.now() + self.ahead
    }

    fn random(&self) -> u64 {
        self.world.below(u64::MAX)
    }

    async fn sleep(&self, duration: Duration) {
        self.world.sleep(duration).await;
    }
}

impl fmt::Debug for Clock {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Clock")
    }
}

pub struct Actor {
    world: Arc<World>,
    session: Session,
    /// The operation that its calls to the store are for.
    ticket: Arc<AtomicUsize>,
    table: tokio::sync::Mutex<Option<RodentTable>>,
}

impl Actor {
    pub fn new(world: &Arc<World>) -> Self {
        let (world, ticket) = (Arc::clone(world), Arc::new(AtomicUsize::new(0)));
        let (carrier, current) = (Arc::clone(&world), Arc::clone(&ticket));
        let store = meddled(&world.store, move |call| {
            Arc::clone(&carrier).carry(call, current.load(SeqCst))
        });
        let clock = Clock {
            ahead: world.below(300_000),
            world: Arc::clone(&world),
        };
        // Background tasks go by the real clock, so the rewriter takes a lazy conversion's steps.
        let plugin = Plugin::new().with_capture(false);
        let session = bare_session(store, plugin.with_environment(Arc::new(clock)));
        let state = session.ctx.state_ref();
        let paused =
            (state.write().config_mut().options_mut()).set("rodent.lazy_bytes_per_second", "0");
        paused.unwrap();
        // The plugin's own schema saves a request or not by the real time that a lookup took.
        let catalog = session.ctx.catalog("datafusion").unwrap();
        let schema = Arc::new(MemorySchemaProvider::new());
        catalog.register_schema("public", schema).unwrap();
        Self {
            world,
            session,
            ticket,
            table: Default::default(),
        }
    }

    /// Makes the table, at times with nearly enough segments to need a segment list.
    pub async fn create(self) {
        let (rows, segment_rows) = self.world.pick(&[(4, 100), (4, 100), (8, 4), (15, 1)]);
        let rows: Rows = (0..rows).map(|id| (id, id)).collect();
        let layout = if segment_rows > 1 {
            self.world.pick(&LAYOUTS)
        } else {
            "T"
        };
        let options = TableOptions::new()
            .with_layout(layout)
            .with_segment_rows(segment_rows)
            .with_maintenance(self.world.below(2) == 0);
        let narrow = stream(&rows, DataType::Int32);
        let write = RodentTable::write(&self.session.ctx, LOCATION, narrow, &options);
        self.attempt("create", Effect::Insert(rows), write.boxed())
            .await;
    }

    pub async fn play(self, role: Role) {
        for _ in 0..if matches!(role, Role::Rewriter) { 2 } else { 3 } {
            let rest = Duration::from_micros(self.world.below(400_000));
            self.world.sleep(rest).await;
            if self.world.below(5) == 0 {
                *self.table.lock().await = None;
            }
            match role {
                Role::Writer => self.write().await,
                Role::Reader if self.world.below(4) == 0 => self.read_earlier().await,
                Role::Reader => self.read().await,
                Role::Rewriter if self.world.below(4) == 0 => self.alter().await,
                Role::Rewriter => self.rewrite().await,
                Role::Cleaner => {
                    let retention = self.world.pick(&[0, 0, 300, 2_000, 604_800_000]);
                    self.vacuum(Duration::from_millis(retention)).await;
                }
            }
        }
    }

    /// Checks the table once all is quiet, and that vacuum then leaves just what it consists of.
    pub async fn audit(self) {
        self.read_earlier().await;
        self.vacuum(Duration::ZERO).await;
        self.read().await;
        let verify = async {
            let findings = self.table().await?.verify().await?;
            let mut left = files(&self.world.store).await;
            for finding in findings {
                left.remove(&format!("t/{}", finding.file()));
                if let Some(problem) = finding.problem() {
                    self.world.model().violate(problem);
                }
            }
            if let Some(file) = left.keys().find(|file| file.starts_with("t/data/")) {
                self.world.model().violate(format_args!("{file} was left"));
            }
            Ok(0)
        };
        self.attempt("verify", Effect::None, verify.boxed()).await;
    }

    async fn table(&self) -> Result<RodentTable> {
        let (mut known, ctx) = (self.table.lock().await, &self.session.ctx);
        if known.is_none() {
            let table = RodentTable::open(ctx, LOCATION).await?;
            ctx.deregister_table("t")?;
            ctx.register_table("t", Arc::new(table.clone()))?;
            *known = Some(table);
        }
        Ok(known.clone().unwrap())
    }

    /// Runs an operation, unless the process is killed first, and tells the model how it went.
    async fn attempt(&self, name: &'static str, effect: Effect, work: BoxFuture<'_, Result<u64>>) {
        let (world, described) = (&self.world, format!("{name} {effect:?}"));
        let ticket = world.model().begin(name, effect);
        world.tell(format_args!("{ticket} begins: {described}"));
        self.ticket.store(ticket, SeqCst);
        let death = match world.has_faults() && world.below(12) == 0 {
            true => world
                .sleep(Duration::from_micros(world.below(200_000)))
                .boxed(),
            false => futures::future::pending().boxed(),
        };
        let outcome = match select(work, death).await {
            Either::Left((Ok(changed), _)) => Outcome::Acknowledged(changed),
            Either::Left((Err(error), _)) => {
                let kind = error_kind(&error).unwrap_or(ErrorKind::Invalid);
                if !self.may_fail(name, kind) {
                    world
                        .model()
                        .violate(format_args!("{ticket} failed: {error}"));
                }
                world.count(format_args!("error {kind:?}"));
                Outcome::Failed(kind)
            }
            Either::Right(_) => {
                world.count("killed");
                Outcome::Unknown
            }
        };
        world.count("operation");
        world.tell(format_args!("{ticket} ends: {outcome:?}"));
        world.model().end(ticket, outcome);
    }

    /// Whether anything has happened that excuses this kind of error.
    fn may_fail(&self, name: &str, kind: ErrorKind) -> bool {
        let (ticket, model) = (self.ticket.load(SeqCst), self.world.model());
        let vacuumed = model.was_vacuumed_during(ticket);
        match kind {
            ErrorKind::Storage | ErrorKind::OutcomeUnknown => self.world.has_faults(),
            ErrorKind::NotFound if name == "read earlier" => model.was_vacuumed_during(0),
            ErrorKind::NotFound => vacuumed && name != "insert",
            // A handle that was opened before a column changed must be opened again.
            ErrorKind::Conflict if model.was_altered() => true,
            ErrorKind::Conflict if name == "insert" => vacuumed,
            ErrorKind::Conflict => !name.starts_with("read"),
            _ => false,
        }
    }

    async fn write(&self) {
        let world = &self.world;
        // Merges meet on the negative ids, which nothing else touches.
        let ids: Vec<_> = world
            .model()
            .rows()
            .range(0..)
            .map(|(&id, _)| id)
            .take(6)
            .collect();
        let ids = if ids.is_empty() { vec![0] } else { ids };
        let (a, b, number) = (
            world.pick(&ids),
            world.pick(&ids),
            1 + world.below(99) as i64,
        );
        let (name, effect, statement) = match world.below(6) {
            0 => {
                let delete = format!("DELETE FROM t WHERE id IN ({a}, {b})");
                ("delete", Effect::Delete(vec![a, b]), delete)
            }
            1 => {
                let update = format!("UPDATE t SET v = v + {number} WHERE id IN ({a}, {b})");
                ("update", Effect::Update(vec![a, b], number), update)
            }
            2 => {
                let id = world.pick(&[-2, -3]);
                let merge = format!(
                    "MERGE INTO t USING (VALUES (-1), ({id})) AS s(id) ON t.id = s.id \
                     WHEN MATCHED THEN UPDATE SET v = v + {number} \
                     WHEN NOT MATCHED THEN INSERT VALUES (s.id, {number})"
                );
                let rows = [(-1, number), (id, number)].into();
                ("merge", Effect::Merge(rows), merge)
            }
            _ => return self.insert().await,
        };
        let run = async {
            self.table().await?;
            let count = self.session.try_run(&statement).await?;
            Ok(count[0].column(0).as_primitive::<UInt64Type>().value(0))
        };
        self.attempt(name, effect, run.boxed()).await;
    }

    async fn insert(&self) {
        let row = |_| {
            (
                100 + self.world.below(1 << 60) as i64,
                self.world.below(100) as i64,
            )
        };
        let rows: Rows = (0..=self.world.below(3)).map(row).collect();
        let added = stream(&rows, DataType::Int64);
        let append = async { self.table().await?.append(&self.session.ctx, added).await };
        self.attempt("insert", Effect::Insert(rows), append.boxed())
            .await;
    }

    async fn read(&self) {
        let read = async {
            let first = self.world.model().version();
            let rows = self.rows_of(&self.table().await?).await?;
            let mut model = self.world.model();
            let last = model.version();
            model.check_read(rows, first, last);
            Ok(0)
        };
        self.attempt("read", Effect::None, read.boxed()).await;
    }

    async fn read_earlier(&self) {
        let newest = self.world.model().version();
        let version = newest - self.world.below(newest.min(4));
        let read = async {
            let options = TableOptions::new().with_version(version);
            let table = RodentTable::open_with(&self.session.ctx, LOCATION, &options).await?;
            let rows = self.rows_of(&table).await?;
            self.world.model().check_read(rows, version, version);
            Ok(0)
        };
        self.attempt("read earlier", Effect::None, read.boxed())
            .await;
    }

    async fn rows_of(&self, table: &RodentTable) -> Result<Vec<(i64, i64)>> {
        let mut rows = Vec::new();
        for batch in scan(&self.session.ctx.state(), table, &[]).await? {
            let columns = [0, 1].map(|at| cast(batch.column(at), &DataType::Int64).unwrap());
            let [ids, values] = columns
                .each_ref()
                .map(|column| column.as_primitive::<Int64Type>());
            rows.extend(ids.iter().flatten().zip(values.iter().flatten()));
        }
        Ok(rows)
    }

    async fn rewrite(&self) {
        let (layout, mode) = (self.world.pick(&LAYOUTS), self.world.pick(&MODES));
        let (name, ctx) = (
            self.world.pick(&["compact", "reorganize"]),
            &self.session.ctx,
        );
        let rewrite = async {
            match name {
                "compact" => self.table().await?.compact(ctx).await?,
                _ => self.table().await?.reorganize(ctx, layout, mode).await?,
            };
            Ok(0)
        };
        self.attempt(name, Effect::None, rewrite.boxed()).await;
        if name == "reorganize" && mode == Reorganization::Lazy {
            let convert = async { self.table().await?.convert(ctx, None).await.map(|_| 0) };
            self.attempt("convert", Effect::None, convert.boxed()).await;
        }
    }

    /// Changes the column `v` under everyone's feet, without changing a value.
    async fn alter(&self) {
        let change = self
            .world
            .pick(&["ALTER COLUMN v TYPE BIGINT", "ALTER COLUMN v DROP NOT NULL"]);
        self.world.model().note_alteration();
        let alter = async {
            self.table()
                .await?
                .alter(&self.session.ctx, change)
                .await
                .map(|_| 0)
        };
        self.attempt("alter", Effect::None, alter.boxed()).await;
    }

    async fn vacuum(&self, retention: Duration) {
        let vacuum = async {
            let (table, ctx) = (self.table().await?, &self.session.ctx);
            table.vacuum(ctx, Some(retention), false).await.map(|_| 0)
        };
        let hasty = retention < Duration::from_secs(3600);
        let name = if hasty { "hasty vacuum" } else { "vacuum" };
        self.attempt(name, Effect::None, vacuum.boxed()).await;
    }
}

/// `rows`, with the column `v` of type `values`.
fn stream(rows: &Rows, values: DataType) -> SendableRecordBatchStream {
    let ids = Arc::new(Int64Array::from_iter_values(rows.keys().copied())) as _;
    let values = cast(
        &Int64Array::from_iter_values(rows.values().copied()),
        &values,
    )
    .unwrap();
    stream_of(RecordBatch::try_from_iter([("id", ids), ("v", values)]).unwrap())
}
