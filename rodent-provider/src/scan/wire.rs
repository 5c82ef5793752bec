//! A planned scan as bytes: a header that all partitions have in common, and a share for each.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use arrow::compute::SortOptions;
use arrow::datatypes::SchemaRef;
use datafusion::common::{Result, Statistics};
use datafusion::config::ExtensionOptions;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_plan::{ExecutionPlan, Partitioning, PhysicalExpr, PlanProperties};
use prost::Message;
use roaring::RoaringBitmap;
use rodent_format::ColumnId;
use rodent_format::fields::FieldTree;
use rodent_format::table::Segment;

use super::partition::{self, PartitionTasks, TaskSequence};
use super::{Scan, ScanExec, Task};
use crate::columns::Columns;
use crate::error::{Lift, decode, garbled};
use crate::planner::Visit;
use crate::planner::order::Direction;
use crate::settings::Switches;
use crate::store::TableStore;

#[derive(Message)]
struct Header {
    #[prost(string, tag = "1")]
    location: String,
    /// The ids of the columns that the predicates are over.
    #[prost(uint32, repeated, tag = "2")]
    columns: Vec<ColumnId>,
    #[prost(uint32, repeated, tag = "3")]
    output: Vec<ColumnId>,
    /// Chunks name conjuncts by position, so both sides must split the predicates alike. Hints come
    /// after those, and are not sent.
    #[prost(uint64, tag = "4")]
    conjuncts: u64,
    #[prost(message, repeated, tag = "5")]
    order: Vec<Key>,
    #[prost(uint64, optional, tag = "6")]
    limit: Option<u64>,
    #[prost(map = "string, string", tag = "7")]
    switches: HashMap<String, String>,
    /// The fields of the table's struct columns.
    #[prost(bytes = "vec", tag = "8")]
    tree: Vec<u8>,
}

#[derive(Message)]
struct Key {
    #[prost(uint64, tag = "1")]
    position: u64,
    #[prost(bool, tag = "2")]
    descending: bool,
    #[prost(bool, tag = "3")]
    nulls_first: bool,
}

#[derive(Message)]
struct SentShare {
    #[prost(btree_map = "uint32, message", tag = "1")]
    segments_by_ordinal: BTreeMap<u32, Segment>,
    #[prost(message, repeated, tag = "2")]
    sequences: Vec<SentSequence>,
}

#[derive(Message)]
struct SentSequence {
    #[prost(message, repeated, tag = "1")]
    tasks: Vec<SentTask>,
}

#[derive(Message)]
struct SentTask {
    #[prost(uint32, tag = "1")]
    ordinal: u32,
    #[prost(uint64, tag = "2")]
    mirror: u64,
    #[prost(uint64, tag = "3")]
    run: u64,
    #[prost(message, repeated, tag = "4")]
    stretches: Vec<Stretch>,
    #[prost(bytes = "vec", optional, tag = "5")]
    only: Option<Vec<u8>>,
    #[prost(bool, tag = "6")]
    reverse: bool,
}

/// Neighbouring chunks that leave the same conjuncts open. A full scan of a run is one.
#[derive(Message)]
struct Stretch {
    #[prost(uint32, tag = "1")]
    first: u32,
    #[prost(uint32, tag = "2")]
    last: u32,
    #[prost(uint64, tag = "3")]
    pending: u64,
}

impl ScanExec {
    /// The same unordered scan in fewer partitions, if it takes that to give each `least` bytes.
    pub(crate) fn with_shares_of_at_least(&self, least: usize) -> Self {
        let bytes: u64 = self.tasks().map(Task::weight).sum();
        let partitions = (bytes as usize / least.max(1)).max(1);
        let mut exec = self.clone();
        if let Some(plan) = &self.plan
            && partitions < self.shares.len()
            && self.order.is_empty()
        {
            exec.shares = partition::divide(vec![plan.tasks()], partitions).into();
            let properties = PlanProperties::clone(&self.properties);
            exec.properties = Arc::new(
                properties.with_partitioning(Partitioning::UnknownPartitioning(partitions)),
            );
        }
        exec
    }

    /// The predicates, and the columns that they are over.
    pub(crate) fn predicates(&self) -> (&[Arc<dyn PhysicalExpr>], &SchemaRef) {
        (&self.scan.predicates, self.scan.filter.columns().schema())
    }

    /// All but the predicates and the shares.
    pub(crate) fn header(&self) -> Vec<u8> {
        let scan = &self.scan;
        let key = |&(position, options): &(usize, SortOptions)| Key {
            position: position as u64,
            descending: options.descending,
            nulls_first: options.nulls_first,
        };
        let switches = scan.switches.entries().into_iter();
        let header = Header {
            location: scan.table.files().storage().url().to_owned(),
            columns: scan.filter.columns().ids().to_vec(),
            tree: scan.filter.columns().tree().to_bytes(),
            output: scan.output.ids().to_vec(),
            conjuncts: scan.filter.required() as u64,
            order: self.order.iter().map(key).collect(),
            limit: self.limit.map(|limit| limit as u64),
            switches: switches
                .filter_map(|entry| Some((entry.key, entry.value?)))
                .collect(),
        };
        header.encode_to_vec()
    }

    /// The scan that had this [`header`](Self::header), without its shares. This reads nothing.
    pub(crate) fn from_header(
        header: &[u8],
        predicates: &[Arc<dyn PhysicalExpr>],
        schema: SchemaRef,
        open: impl FnOnce(&str) -> Result<Arc<TableStore>>,
    ) -> Result<Self> {
        let header: Header = decode(header)?;
        if header.columns.len() != schema.fields().len() {
            return Err(garbled("a scan's columns lack ids"));
        }
        let tree = Arc::new(FieldTree::from_bytes(&header.tree).lift()?);
        let columns = Columns::new(schema, &header.columns).with_tree(&tree);
        let positions = header.output.iter().map(|&id| columns.position(id));
        let positions = positions.collect::<Option<Vec<_>>>();
        let output = columns.project(&positions.ok_or_else(|| garbled("a column is unknown"))?)?;
        let key = |key: &Key| {
            let options = SortOptions::new(key.descending, key.nulls_first);
            Some((key.position as usize, options)).filter(|(at, _)| *at < output.ids().len())
        };
        let order = header.order.iter().map(key).collect::<Option<_>>();
        let order = order.ok_or_else(|| garbled("a sort key is unknown"))?;
        let mut switches = Switches::default();
        for (key, value) in &header.switches {
            switches.set(key, value)?;
        }

        let table = open(&header.location)?;
        let statistics = Arc::new(Statistics::new_unknown(output.schema()));
        let scan = Scan::new(&table, &columns, output, predicates, switches)?;
        if scan.filter.required() as u64 != header.conjuncts {
            return Err(garbled("a filter has changed on its way"));
        }
        let mut exec = Self::of_partitions(&scan, vec![PartitionTasks::new()], order, statistics);
        exec.limit = header.limit.map(|limit| limit as usize);
        Ok(exec)
    }

    /// Each partition's share.
    pub(crate) fn sent_shares(&self) -> impl Iterator<Item = Vec<u8>> {
        self.shares.iter().map(encode_share)
    }

    /// Reads one of the [`sent_shares`](Self::sent_shares), as one of so many `partitions` that
    /// share this process's memory.
    pub(crate) fn execute_share(
        &self,
        share: &[u8],
        (partition, partitions): (usize, usize),
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let mut shares = vec![PartitionTasks::new(); partitions];
        shares[partition] = decode_share(share)?;
        let mut exec = self.clone();
        exec.shares = shares.into();
        exec.execute(partition, context)
    }
}

fn encode_share(share: &PartitionTasks) -> Vec<u8> {
    let mut sent = SentShare::default();
    for task in share.iter().flatten() {
        let entry = sent.segments_by_ordinal.entry(task.ordinal);
        entry.or_insert_with(|| Segment::clone(&task.segment));
    }
    let sequence = |sequence: &TaskSequence| SentSequence {
        tasks: sequence.iter().map(SentTask::of).collect(),
    };
    sent.sequences = share.iter().map(sequence).collect();
    sent.encode_to_vec()
}

fn decode_share(bytes: &[u8]) -> Result<PartitionTasks> {
    let sent: SentShare = decode(bytes)?;
    let mut segments = HashMap::new();
    for (ordinal, segment) in sent.segments_by_ordinal {
        segment.check().lift()?;
        segments.insert(ordinal, Arc::new(segment));
    }
    let sequence = |sequence: &SentSequence| {
        sequence
            .tasks
            .iter()
            .map(|task| task.open(&segments))
            .collect()
    };
    sent.sequences.iter().map(sequence).collect()
}

impl SentTask {
    fn of(task: &Task) -> Self {
        let follows = |a: &Visit, b: &Visit| a.chunk + 1 == b.chunk && a.pending == b.pending;
        let stretch = |visits: &[Visit]| Stretch {
            first: visits[0].chunk,
            last: visits[visits.len() - 1].chunk,
            pending: visits[0].pending,
        };
        let only = task.only.as_ref().map(|rows| {
            let mut bytes = Vec::with_capacity(rows.serialized_size());
            rows.serialize_into(&mut bytes)
                .expect("a Vec takes any write");
            bytes
        });
        Self {
            ordinal: task.ordinal,
            mirror: task.mirror as u64,
            run: task.run as u64,
            stretches: task.visits.chunk_by(follows).map(stretch).collect(),
            only,
            reverse: task.direction == Direction::Backward,
        }
    }

    fn open(&self, segments: &HashMap<u32, Arc<Segment>>) -> Result<Task> {
        let segment = segments.get(&self.ordinal);
        let segment = segment.ok_or_else(|| garbled("a task has no segment"))?;
        let mut visits = Vec::new();
        for stretch in &self.stretches {
            if stretch.last as usize >= rodent_format::limits::RUN_CHUNKS {
                return Err(garbled("a task has too many chunks"));
            }
            visits.extend((stretch.first..=stretch.last).map(|chunk| Visit {
                chunk,
                pending: stretch.pending,
                weight: 0,
            }));
        }
        let only = self.only.as_deref().map(RoaringBitmap::deserialize_from);
        // Weights and orders serve planning, which is over.
        Ok(Task {
            segment: Arc::clone(segment),
            file: None,
            deletes: None,
            ordinal: self.ordinal,
            mirror: self.mirror as usize,
            run: self.run as usize,
            visits,
            only: only.transpose().map_err(garbled)?.map(Arc::new),
            direction: if self.reverse {
                Direction::Backward
            } else {
                Direction::Forward
            },
            order: Arc::default(),
            expected: Default::default(),
        })
    }
}
