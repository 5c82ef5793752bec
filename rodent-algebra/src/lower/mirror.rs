//! Chooses the primary mirror and the columns that each of the others holds.

use super::{Fragment, partitions};
use crate::check::Catalog;
use crate::error::{Result, Span};
use crate::plan::{Mirror, Selector};

/// A mirror whose rows and columns have not yet been shared out among its fragments.
#[derive(Default)]
pub(crate) struct MirrorDraft {
    pub fragments: Vec<Fragment>,
    /// The columns that are to have a Bloom filter, each with its place in the layout.
    pub blooms: Vec<(usize, Span)>,
    pub text: String,
    pub span: Span,
}

/// The plan's mirrors, with the primary first.
pub(crate) fn finish_mirrors(
    drafts: Vec<MirrorDraft>,
    selectors: &[Selector],
    catalog: &Catalog,
) -> Result<Vec<Mirror>> {
    let with_columns = |draft| (held_columns(&draft, selectors, catalog), draft);
    let mut drafts: Vec<_> = drafts.into_iter().map(with_columns).collect();
    let is_complete = |held: &[bool]| !held[..catalog.width()].contains(&false);
    let primary = drafts.iter().position(|(held, _)| is_complete(held));
    drafts[..=primary.unwrap_or(0)].rotate_right(1);
    drafts[0].0.fill(true);
    // A field is not stored by itself. A mirror that is ordered by one holds its whole column.
    for (held, _) in &mut drafts {
        for at in catalog.width()..held.len() {
            if std::mem::take(&mut held[at]) {
                held[catalog.stored_in(at)] = true;
            }
        }
    }
    check_blooms(&drafts, catalog)?;

    let mut partition_count = 0;
    let mut mirrors = Vec::new();
    for (held, draft) in drafts {
        let mut blooms = Vec::new();
        for (column, _) in draft.blooms {
            if held[catalog.stored_in(column)] && !blooms.contains(&column) {
                blooms.push(column);
            }
        }
        mirrors.push(Mirror {
            partitions: partitions::split(&draft.fragments, &held, catalog, &mut partition_count)?,
            blooms,
            text: draft.text,
        });
    }
    Ok(mirrors)
}

/// Marks the columns that a draft shows, and the fields and derived columns that its orders and
/// selections use.
fn held_columns(draft: &MirrorDraft, selectors: &[Selector], catalog: &Catalog) -> Vec<bool> {
    let mut held = vec![false; catalog.columns.len()];
    for fragment in &draft.fragments {
        let tests = fragment.filters.iter().map(|it| &selectors[it.selector]);
        let conditions = tests.filter_map(|selector| match selector {
            Selector::Condition(column) => Some(*column),
            // A `limit` counts rows in an order whose columns the fragment's own order has too.
            Selector::First { .. } => None,
        });
        let used = fragment.order.columns().chain(conditions);
        let derived = used.filter(|column| *column >= catalog.width());
        for column in fragment.held_columns().chain(derived) {
            held[column] = true;
        }
    }
    held
}

/// A `bloom` around several mirrors applies to those that hold its column, and one of them must.
fn check_blooms(drafts: &[(Vec<bool>, MirrorDraft)], catalog: &Catalog) -> Result<()> {
    let (mut placed, mut unplaced) = (Vec::new(), Vec::new());
    for (held, draft) in drafts {
        let is_held = |column: &usize| held[catalog.stored_in(*column)];
        placed.extend(draft.blooms.iter().filter(|(column, _)| is_held(column)));
        unplaced.extend(draft.blooms.iter().filter(|(column, _)| !is_held(column)));
    }
    for &(column, span) in unplaced {
        if !placed
            .iter()
            .any(|it: &&(_, Span)| it.1.range() == span.range())
        {
            return Err(span.error(format!(
                "this mirror does not hold `{}`, so it cannot have a Bloom filter on it; add it to the mirror",
                catalog.label(column)
            )));
        }
    }
    Ok(())
}
