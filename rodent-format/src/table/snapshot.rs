//! One version of a table, read into memory.

use std::collections::BTreeMap;
use std::sync::Arc;

use arrow::datatypes::DataType;
use bytes::Bytes;
use futures::{StreamExt, TryStreamExt};

use super::manifest::{Lineage, Manifest};
use super::{Definition, Rendering, Segment, SegmentList, Table, Version};
use crate::envelope::feature;
use crate::storage::Reads;
use crate::{ColumnId, FIRST_DERIVED, Result, Zones, error::ensure, limits};

/// One version of a table. It never changes.
#[derive(Debug)]
pub struct Snapshot {
    pub(super) version: Version,
    pub(super) lineage: Lineage,
    pub(super) definition: Definition,
    pub(super) renderings: BTreeMap<u64, Rendering>,
    /// The last list holds the entries that are in the manifest itself.
    pub(super) lists: Vec<Arc<SegmentList>>,
}

impl Snapshot {
    /// Its line in the history.
    pub fn version(&self) -> &Version {
        &self.version
    }

    /// A random id that all versions of a table share, and that a table made later at the same
    /// location does not.
    pub fn table_id(&self) -> u64 {
        self.lineage.table
    }

    /// Its columns, layout and options.
    pub fn definition(&self) -> &Definition {
        &self.definition
    }

    /// Its segments, in lists whose bounds can be tested together.
    pub fn lists(&self) -> &[Arc<SegmentList>] {
        &self.lists
    }

    /// Its segments, oldest rows first.
    pub fn segments(&self) -> impl Iterator<Item = &Arc<Segment>> {
        self.lists.iter().flat_map(|list| list.segments())
    }

    /// The ways in which its segments were written, by id.
    pub fn renderings(&self) -> &BTreeMap<u64, Rendering> {
        &self.renderings
    }

    /// How one of its segments was written.
    pub fn rendering(&self, segment: &Segment) -> &Rendering {
        &self.renderings[&segment.rendering]
    }

    /// The zone of a column or field in each segment of `list`, whose segments are this version's or
    /// were rendered under its definition. `data_type` is its stored type today, to which the bounds
    /// of older segments are converted. `rendering` is as for [`SegmentList::zones`].
    ///
    /// A segment that stores a struct whole has no zones for its fields, so those are not
    /// [known](Zones::is_known).
    ///
    /// # Errors
    /// If a bound is not of the type that its segment was written in.
    pub fn zones(
        &self,
        list: &SegmentList,
        id: ColumnId,
        data_type: &DataType,
        rendering: u64,
    ) -> Result<Zones> {
        if id >= FIRST_DERIVED {
            return list.zones(id, data_type, rendering);
        }
        let former_type = |rendering| self.renderings.get(&rendering)?.former_type(id);
        list.current_zones(
            id,
            data_type,
            self.definition.fields().node(id),
            former_type,
        )
    }

    /// The names of the files in `data/` that it needs.
    pub fn files(&self) -> impl Iterator<Item = &String> {
        let lists = self.lists.iter().filter_map(|list| list.file.as_ref());
        lists.chain(self.segments().flat_map(|segment| segment.files()))
    }

    pub(super) fn to_manifest(&self) -> Manifest {
        let split = self.definition.fields().is_edited()
            || self.lists.iter().any(|list| list.has_split_segments);
        let retyped = self.renderings.values().any(Rendering::has_former_types);
        Manifest {
            features: feature::names([
                (feature::SPLIT_STRUCTS, split),
                (feature::FORMER_TYPES, retyped),
            ]),
            version: self.version.clone(),
            lineage: self.lineage.clone(),
            definition: self.definition.store(),
            renderings: self.renderings.clone(),
            lists: self
                .lists
                .iter()
                .filter_map(|list| list.file.clone())
                .collect(),
            segments: self
                .lists
                .last()
                .map(|list| list.entries())
                .unwrap_or_default(),
        }
    }
}

impl Table {
    pub(super) async fn read_manifest(&self, number: u64) -> Result<Manifest> {
        self.parse_manifest(self.storage.get(&Manifest::file(number)).await?, number)
    }

    pub(super) fn parse_manifest(&self, bytes: Bytes, number: u64) -> Result<Manifest> {
        Manifest::parse(bytes, number)
            .map_err(|error| self.storage.error_in(&Manifest::file(number), error))
    }

    /// Reads a version, sharing what lists it can with `known`.
    pub(super) async fn read_snapshot(
        &self,
        number: u64,
        known: Option<&Snapshot>,
    ) -> Result<Snapshot> {
        self.read_lists_of(self.read_manifest(number).await?, known)
            .await
    }

    pub(super) async fn read_lists_of(
        &self,
        manifest: Manifest,
        known: Option<&Snapshot>,
    ) -> Result<Snapshot> {
        let number = manifest.version.number;
        let known = known.map_or(&[][..], |known| &known.lists);
        let reads: Vec<_> = manifest
            .lists
            .iter()
            .map(|file| self.read_list(file, known))
            .collect();
        let lists = futures::stream::iter(reads)
            .buffered(limits::CONCURRENT_REQUESTS)
            .try_collect()
            .await?;
        assemble(manifest, lists)
            .map_err(|error| self.storage.error_in(&Manifest::file(number), error))
    }

    pub(super) async fn read_list(
        &self,
        file: &String,
        known: &[Arc<SegmentList>],
    ) -> Result<Arc<SegmentList>> {
        if let Some(list) = known.iter().find(|list| list.file.as_ref() == Some(file)) {
            return Ok(Arc::clone(list));
        }
        let parse = |bytes| SegmentList::parse(bytes, file).map(Arc::new);
        self.storage
            .get_parsed(file, &Reads::default(), parse)
            .await
    }
}

fn assemble(manifest: Manifest, mut lists: Vec<Arc<SegmentList>>) -> Result<Snapshot> {
    let Manifest {
        version,
        lineage,
        definition,
        renderings,
        segments,
        ..
    } = manifest;
    lists.push(Arc::new(SegmentList::checked(segments)?));
    let mut used = lists.iter().flat_map(|list| list.renderings());
    ensure(
        used.all(|id| renderings.contains_key(id)),
        "a segment has no layout",
    )?;
    let rows: u64 = lists.iter().map(|list| list.rows).sum();
    ensure(
        rows == version.rows,
        "its segments do not add up to its rows",
    )?;
    Ok(Snapshot {
        version,
        lineage,
        definition: Definition::load(definition)?,
        renderings,
        lists,
    })
}
