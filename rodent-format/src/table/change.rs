//! A change to a table, and how it applies to a version newer than the one it was planned on.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use roaring::RoaringBitmap;

use super::cache::write_deletes;
use super::evolution;
use super::manifest::Lineage;
use super::{Definition, Draft, Rendering, Segment, SegmentList, Snapshot, Table, Version, list};
use crate::data_file::stamp_of;
use crate::envelope::check_features;
use crate::storage::Reads;
use crate::{Error, Result, limits};

/// What one commit does.
///
/// Changes conflict only if they delete the same row, if one deletes from or replaces a segment
/// that the other replaces, if both redefine the table, or if one adds segments and the other
/// changes the type of a column in them. [`exclusive`](Self::exclusive) asks for more.
#[derive(Clone, Debug, Default)]
pub struct Change {
    operation: String,
    detail: String,
    definition: Option<Definition>,
    layouts: HashMap<String, String>,
    added: Vec<(Rendering, Segment)>,
    replaced: HashMap<String, Arc<Segment>>,
    deleted: HashMap<String, RoaringBitmap>,
    cleared: bool,
    exclusive: bool,
    refuses_layout: Option<fn(&str) -> bool>,
    restored: Option<Arc<Snapshot>>,
    /// The oldest version to keep and the new fence, if this is a vacuum.
    pub(super) vacuumed: Option<(u64, u64)>,
}

impl Change {
    /// A change that does nothing yet, and that the history will call `operation`.
    pub fn new(operation: &str) -> Self {
        Self {
            operation: operation.to_owned(),
            ..Self::default()
        }
    }

    /// Says more about it in the history.
    pub fn explain(&mut self, detail: impl Into<String>) {
        self.detail = detail.into();
    }

    /// Defines the table, which creates it if there is none.
    pub fn define(&mut self, definition: Definition) {
        self.definition = Some(definition);
    }

    /// What it defines the table as, if it does.
    pub fn definition(&self) -> Option<&Definition> {
        self.definition.as_ref()
    }

    /// Rewords the layout that existing segments report, as when a column is renamed.
    pub fn reword(&mut self, from: &str, to: String) {
        self.layouts.insert(from.to_owned(), to);
    }

    /// Adds segments after all others, or where the first replaced one was. They were rendered under
    /// the definition that this change gives, or else under that of the version it was planned on.
    pub fn add(&mut self, rendering: &Rendering, segments: Vec<Segment>) {
        self.added.extend(
            segments
                .into_iter()
                .map(|segment| (rendering.clone(), segment)),
        );
    }

    /// Removes a segment whose rows the added ones hold.
    pub fn replace(&mut self, segment: Arc<Segment>) {
        self.replaced.insert(segment.file().to_owned(), segment);
    }

    /// Deletes rows of a segment.
    pub fn delete(&mut self, segment: &Segment, rows: RoaringBitmap) {
        *self.deleted.entry(segment.file().to_owned()).or_default() |= rows;
    }

    /// Removes every row that the table has when the change commits.
    pub fn clear(&mut self) {
        self.cleared = true;
    }

    /// Makes it conflict with any other change to the table's rows or columns.
    pub fn exclusive(&mut self) {
        self.exclusive = true;
    }

    /// Makes it conflict with a move of the table to a layout that it `refuses`.
    pub fn refuse_layouts(&mut self, refuses: fn(&str) -> bool) {
        self.refuses_layout = Some(refuses);
    }

    /// Brings back the rows and definition of an earlier version.
    pub fn restore(&mut self, version: Arc<Snapshot>) {
        self.restored = Some(version);
    }

    /// Fails if what was committed between `base` and `latest` rules this change out.
    fn check(&self, base: Option<&Snapshot>, latest: &Snapshot, draft: &Draft) -> Result<()> {
        let conflict_if = |conflicts: bool, cause: &str| {
            if conflicts {
                Err(Error::conflict(cause))
            } else {
                Ok(())
            }
        };
        check_features(&latest.lineage.writer_features)?;
        let stamps = self
            .added
            .iter()
            .filter_map(|(_, segment)| stamp_of(segment.file()));
        let fenced = stamps
            .chain([draft.stamp()])
            .any(|stamp| stamp < latest.lineage.fence);
        conflict_if(
            fenced,
            "a vacuum with a short retention may have removed this write's files",
        )?;
        let restored = self
            .restored
            .as_ref()
            .map(|restored| restored.version.number);
        conflict_if(
            restored.is_some_and(|number| number < latest.lineage.oldest),
            "vacuum removed that version",
        )?;

        let (intended, layout) = (
            self.definition.as_ref().or(base.map(Snapshot::definition)),
            latest.definition.layout(),
        );
        let layout_changed = intended.is_some_and(|intended| intended.layout() != layout)
            && base.is_none_or(|base| base.definition.layout() != layout);
        conflict_if(
            layout_changed && self.refuses_layout.is_some_and(|refuses| refuses(layout)),
            "another writer changed the table's layout meanwhile",
        )?;

        let Some(base) = base else {
            let same = self
                .definition
                .as_ref()
                .is_some_and(|ours| ours.has_columns_of(&latest.definition));
            return conflict_if(
                !same || self.exclusive,
                "another writer created the table meanwhile",
            );
        };
        conflict_if(
            base.table_id() != latest.table_id(),
            "the table was replaced by another",
        )?;
        let changed = base.version.content != latest.version.content;
        conflict_if(
            self.exclusive && changed,
            "another writer changed the table meanwhile",
        )?;
        let redefined = base.definition != latest.definition
            && self.definition.as_ref() != Some(&latest.definition);
        conflict_if(
            self.definition.is_some() && redefined,
            "another writer redefined the table meanwhile",
        )?;
        // A restore can bring back a column that the added segments do not have.
        let lost = !self.added.is_empty()
            && (latest.definition.stored_types()).any(|(id, _)| base.definition.has_dropped(id));
        conflict_if(lost, "another writer restored a dropped column meanwhile")
    }

    /// The version that this change makes of `latest`, with its new files written.
    pub(super) async fn apply(
        &self,
        table: &Table,
        draft: &Draft,
        base: Option<&Snapshot>,
        latest: Option<&Snapshot>,
    ) -> Result<Snapshot> {
        match (base, latest) {
            (_, Some(latest)) => self.check(base, latest, draft)?,
            (Some(_), None) => return Err(Error::conflict("the table was removed meanwhile")),
            (None, None) => {}
        }
        let source = self.restored.as_deref().or(latest);
        let definition = self
            .definition
            .as_ref()
            .filter(|_| base.is_some() || latest.is_none());
        let mut definition = definition
            .or(source.map(Snapshot::definition))
            .expect("a new table is defined")
            .clone();
        if let Some(latest) = latest {
            definition.skip_ids_of(&latest.definition);
        }
        if let Some(rendered) = self.definition.as_ref().or(base.map(Snapshot::definition)) {
            for (_, segment) in &self.added {
                evolution::check_split(rendered, segment)?;
            }
            if !self.added.is_empty() {
                evolution::check_compatible(rendered, &definition)?;
            }
        }

        let mut renderings = source
            .map(|source| source.renderings.clone())
            .unwrap_or_default();
        for rendering in renderings.values_mut() {
            if let Some(reworded) = self.layouts.get(&rendering.layout) {
                rendering.layout.clone_from(reworded);
            }
        }
        let retyped = source.map_or_else(Vec::new, |source| {
            evolution::retyped(&source.definition, &definition)
        });
        evolution::record_former_types(&mut renderings, &retyped, &definition);
        let environment = table.storage.environment();
        let added = self.assign_renderings(&mut renderings, || environment.random());
        let lists = source
            .filter(|_| !self.cleared)
            .map_or(&[][..], Snapshot::lists);
        let lists =
            list::merge_and_write(self.edit_lists(table, draft, lists, added).await?, draft)
                .await?;
        renderings.retain(|id, _| lists.iter().any(|list| list.renderings().contains(id)));

        let only_moves_rows = !self.cleared
            && self.deleted.is_empty()
            && (self.added.is_empty() || !self.replaced.is_empty());
        let same = source
            .filter(|source| only_moves_rows && source.definition.has_columns_of(&definition));
        let version = Version {
            number: latest.map_or(1, |latest| latest.version.number + 1),
            time: environment
                .now()
                .max(latest.map_or(0, |latest| latest.version.time.saturating_add(1))),
            operation: self.operation.clone(),
            detail: self.detail.clone(),
            content: same.map_or_else(|| environment.random(), |source| source.version.content),
            rows: lists.iter().map(|list| list.rows).sum(),
            bytes: lists
                .iter()
                .fold(0, |sum: u64, list| sum.saturating_add(list.bytes)),
            segments: lists.iter().map(|list| list.segments().len() as u64).sum(),
        };
        let lineage = self.lineage(latest, environment.random());
        let next = Snapshot {
            version,
            lineage,
            definition,
            renderings,
            lists,
        };
        evolution::check_ranges(table, &next, &retyped).await?;
        Ok(next)
    }

    fn lineage(&self, latest: Option<&Snapshot>, commit: u64) -> Lineage {
        let first = || Lineage {
            table: commit,
            oldest: 1,
            ..Lineage::default()
        };
        let mut lineage = latest.map_or_else(first, |latest| latest.lineage.clone());
        lineage.commits.insert(0, commit);
        lineage.commits.truncate(limits::RECENT_COMMITS);
        let (oldest, fence) = self.vacuumed.unwrap_or_default();
        (lineage.oldest, lineage.fence) = (lineage.oldest.max(oldest), lineage.fence.max(fence));
        lineage
    }

    /// The added segments, each pointing at its rendering, which joins `renderings` if it is new.
    fn assign_renderings(
        &self,
        renderings: &mut BTreeMap<u64, Rendering>,
        random: impl Fn() -> u64,
    ) -> Vec<Arc<Segment>> {
        let number = |(rendering, segment): &(Rendering, Segment)| {
            let known = renderings
                .iter()
                .find(|(_, other)| *other == rendering)
                .map(|(&id, _)| id);
            let mut segment = segment.clone();
            segment.rendering = known.unwrap_or_else(&random);
            renderings
                .entry(segment.rendering)
                .or_insert_with(|| rendering.clone());
            Arc::new(segment)
        };
        self.added.iter().map(number).collect()
    }

    /// Applies the replacements, deletions and additions, leaving untouched lists as they are.
    async fn edit_lists(
        &self,
        table: &Table,
        draft: &Draft,
        lists: &[Arc<SegmentList>],
        mut added: Vec<Arc<Segment>>,
    ) -> Result<Vec<Arc<SegmentList>>> {
        let mut not_found = self.replaced.len() + self.deleted.len();
        let touched = |segment: &Arc<Segment>| {
            self.replaced.contains_key(segment.file()) || self.deleted.contains_key(segment.file())
        };
        let mut edited = Vec::new();
        for list in lists {
            if not_found == 0 || !list.segments().iter().any(touched) {
                edited.push(Arc::clone(list));
                continue;
            }
            let mut segments = Vec::new();
            for segment in list.segments() {
                not_found -= usize::from(touched(segment));
                if let Some(read) = self.replaced.get(segment.file()) {
                    if read.deletes_file != segment.deletes_file {
                        return Err(Error::conflict(
                            "rows were deleted while they were being rewritten",
                        ));
                    }
                    segments.append(&mut added);
                } else if let Some(rows) = self.deleted.get(segment.file()) {
                    segments.extend(delete_rows(table, draft, segment, rows).await?);
                } else {
                    segments.push(Arc::clone(segment));
                }
            }
            edited.push(Arc::new(SegmentList::new(segments)));
        }
        if not_found > 0 {
            return Err(Error::conflict(
                "another writer deleted or rewrote the same rows meanwhile",
            ));
        }
        if !added.is_empty() {
            let inline = edited
                .pop()
                .map(|list| list.segments().to_vec())
                .unwrap_or_default();
            edited.push(Arc::new(SegmentList::new([inline, added].concat())));
        }
        Ok(edited)
    }
}

/// What is left of `segment` without `rows`, if anything.
async fn delete_rows(
    table: &Table,
    draft: &Draft,
    segment: &Segment,
    rows: &RoaringBitmap,
) -> Result<Option<Arc<Segment>>> {
    let before = table
        .deletes(segment, &Reads::default())
        .await?
        .unwrap_or_default();
    if !before.is_disjoint(rows) {
        return Err(Error::conflict(
            "another writer deleted or updated the same rows meanwhile",
        ));
    }
    let deleted = &*before | rows;
    if deleted.len() == u64::from(segment.stored_rows()) {
        return Ok(None);
    }
    Ok(Some(Arc::new(
        write_deletes(segment, deleted, draft).await?,
    )))
}
