//! Tests that write and read whole tables in memory, and the small writer and reader that they use.

mod dictionaries;
mod evolution;
mod fixture;
mod later_codecs;
mod pages;

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, RecordBatch, new_null_array};
use arrow::datatypes::{DataType, Field, Schema};
use object_store::memory::InMemory;

use crate::codec::{Recipe, Registry};
use crate::segment::{MirrorKind, Orientation, RunEncoder, RunSpec};
use crate::storage::{Reads, Storage};
use crate::table::{Change, Definition, Rendering, Segment, Snapshot, Table};
use crate::{ColumnId, Result, fields};

fn table_with(codecs: Registry) -> Table {
    let storage = Storage::new(Arc::new(InMemory::new()), "t".into(), "memory:///t");
    Table::new(storage, codecs)
}

fn new_table() -> Table {
    table_with(Registry::default())
}

fn parse(data_type: &str) -> DataType {
    data_type.parse().unwrap()
}

/// A definition with these columns, whose types are as Arrow prints them.
fn define(columns: &[(&str, &str)]) -> Definition {
    let field = |&(name, data_type): &(&str, &str)| match data_type.strip_prefix("non-null ") {
        Some(data_type) => Field::new(name, parse(data_type), false),
        None => Field::new(name, parse(data_type), true),
    };
    let schema = Schema::new(columns.iter().map(field).collect::<Vec<_>>());
    Definition::new(Arc::new(schema), "T".to_owned()).unwrap()
}

/// Rows of a table, from JSON objects.
fn rows(definition: &Definition, json: &str) -> RecordBatch {
    let reader = arrow::json::ReaderBuilder::new(definition.schema().clone());
    let mut batches = reader.build(json.as_bytes()).unwrap();
    batches.next().unwrap().unwrap()
}

/// The columns of a segment that stores each struct whole.
fn whole(definition: &Definition, rows: &RecordBatch) -> Vec<(ColumnId, ArrayRef)> {
    let ids = definition.ids().iter().copied();
    ids.zip(rows.columns().iter().cloned()).collect()
}

/// The columns of a segment that splits each struct.
fn split(definition: &Definition, rows: &RecordBatch) -> Vec<(ColumnId, ArrayRef)> {
    let tree = definition.fields();
    let mut columns = Vec::new();
    for (id, array) in whole(definition, rows) {
        let stored = |node: &fields::Node| (node.id(), tree.stored(node.id(), &array).unwrap());
        match tree.node(id) {
            Some(_) => columns.extend(tree.subtree(id).map(stored)),
            None => columns.push((id, array)),
        }
    }
    columns
}

/// Writes a segment of one column group, with chunks of `chunk_rows`.
async fn write_as(
    table: &Table,
    columns: &[(ColumnId, ArrayRef)],
    (orientation, recipe): (Orientation, Recipe),
    chunk_rows: usize,
) -> Segment {
    let mut spec = RunSpec::default();
    let members =
        (columns.iter()).map(|(id, array)| (*id, array.data_type().clone(), recipe.clone()));
    spec.add_group(orientation, members.collect());
    let encoder = Arc::new(RunEncoder::train(spec, &[], table.codecs()).unwrap());
    let mut writer = table.draft(None).await.unwrap().segment(1 << 20);
    writer.begin_mirror(MirrorKind::Data, "T").await.unwrap();
    writer.begin_run(0, Arc::clone(&encoder)).await.unwrap();
    let total = columns[0].1.len();
    for start in (0..total).step_by(chunk_rows) {
        let rows = chunk_rows.min(total - start);
        let arrays = Vec::from_iter(columns.iter().map(|(_, array)| array.slice(start, rows)));
        let chunk = encoder.encode(&arrays, rows).unwrap();
        writer.push(chunk, None).await.unwrap();
    }
    writer.finish(total as u32).await.unwrap()
}

fn rendering() -> Rendering {
    Rendering::new("T".to_owned(), [].into(), [].into(), Vec::new())
}

/// A change that adds a segment with these columns.
async fn insertion(table: &Table, columns: &[(ColumnId, ArrayRef)]) -> Change {
    let placement = (Orientation::Columns, Recipe::auto());
    let mut change = Change::new("insert");
    let segment = write_as(table, columns, placement, 1 << 16).await;
    change.add(&rendering(), vec![segment]);
    change
}

async fn commit(table: &Table, base: Option<&Snapshot>, change: &Change) -> Result<Arc<Snapshot>> {
    table.commit(&table.draft(base).await?, base, change).await
}

async fn redefine(
    table: &Table,
    base: Option<&Snapshot>,
    definition: Definition,
) -> Result<Arc<Snapshot>> {
    let mut change = Change::new("alter");
    change.define(definition);
    commit(table, base, &change).await
}

/// A column of a segment as it is stored, if the segment has it.
async fn read_stored(table: &Table, segment: &Segment, id: ColumnId) -> Option<ArrayRef> {
    let file = table.open(segment, &Reads::default()).await.unwrap();
    file.load_all(&Reads::default()).await.unwrap();
    let (run, mut chunks) = (&file.mirrors()[0].runs()[0], Vec::new());
    let keep = |arrays: &[ArrayRef]| chunks.push(arrays[0].clone());
    let fault = file.decode_all(run, &[run.column(id)?], keep).await;
    assert!(fault.unwrap().is_none());
    Some(crate::codec::concat(&chunks).unwrap())
}

/// All rows of a version, read as `docs/format.md` says to.
async fn read(table: &Table, snapshot: &Snapshot) -> RecordBatch {
    let definition = snapshot.definition();
    let (tree, mut batches) = (definition.fields(), Vec::new());
    for segment in snapshot.segments() {
        let mut stored = std::collections::HashMap::new();
        for id in (definition.ids().iter().copied()).chain(tree.nodes().map(|node| node.id())) {
            stored.insert(id, read_stored(table, segment, id).await);
        }
        let mut current = |id| {
            let column = tree.node(id).and_then(|node| tree.node(node.column()));
            match column.filter(|column| column.is_whole_in(segment)) {
                Some(column) => tree.stored_from_whole(id, stored[&column.id()].as_ref()?),
                None => {
                    fields::convert(stored[&id].as_ref()?, definition.stored_type(id)?).map(Some)
                }
            }
            .unwrap()
        };
        let rows = segment.stored_rows() as usize;
        let column = |&id: &ColumnId| match tree.node(id) {
            Some(_) => tree.assemble(id, rows, &mut current).unwrap(),
            None => current(id)
                .unwrap_or_else(|| new_null_array(definition.stored_type(id).unwrap(), rows)),
        };
        let columns = definition.ids().iter().map(column).collect();
        batches.push(RecordBatch::try_new(definition.schema().clone(), columns).unwrap());
    }
    for finding in table.verify(snapshot).await.unwrap() {
        assert_eq!(finding.problem(), None);
    }
    arrow::compute::concat_batches(definition.schema(), &batches).unwrap()
}

/// Which of the features that a reader may need are named in a file.
async fn features(table: &Table, file: &str) -> Vec<&'static str> {
    let bytes = table.storage().get(file).await.unwrap();
    let is_named = |name: &&str| bytes.windows(name.len()).any(|at| at == name.as_bytes());
    let all = [
        "split-structs",
        "former-types",
        "paged-chunks",
        "sparse-chunks",
        "wkb-chunks",
        "alphabet-chunks",
    ];
    all.into_iter().filter(is_named).collect()
}

async fn manifest_features(table: &Table, snapshot: &Snapshot) -> Vec<&'static str> {
    let number = snapshot.version().number();
    features(table, &format!("versions/{number:020}.manifest")).await
}
