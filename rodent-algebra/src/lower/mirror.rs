//! Chooses the primary mirror and the columns that each of the others holds.

use super::piece::Piece;
use super::{Draft, claim};
use crate::check::Catalog;
use crate::error::{Result, Span};
use crate::plan::{Mirror, Selector};

pub(super) fn finish(
    drafts: Vec<Draft>,
    selectors: &[Selector],
    catalog: &Catalog,
) -> Result<Vec<Mirror>> {
    let mut drafts: Vec<_> = drafts
        .into_iter()
        .map(|draft| (held(&draft, selectors, catalog), draft))
        .collect();
    let whole = drafts
        .iter()
        .position(|(held, _)| held[..catalog.width()].iter().all(|held| *held));
    drafts[..=whole.unwrap_or(0)].rotate_right(1);
    drafts[0].0.fill(true);
    check_blooms(&drafts, catalog)?;

    let mut total = 0;
    let mut mirrors = Vec::new();
    for (held, draft) in drafts {
        let mut blooms = Vec::new();
        for (column, _) in draft.blooms {
            if held[column] && !blooms.contains(&column) {
                blooms.push(column);
            }
        }
        mirrors.push(Mirror {
            partitions: claim::partitions(&draft.pieces, &held, &mut total)?,
            blooms,
            text: draft.text,
        });
    }
    Ok(mirrors)
}

/// The columns that a draft shows, and the derived ones that its orders and selections use.
fn held(draft: &Draft, selectors: &[Selector], catalog: &Catalog) -> Vec<bool> {
    let mut held = vec![false; catalog.columns.len()];
    draft
        .pieces
        .iter()
        .flat_map(Piece::held)
        .for_each(|column| held[column] = true);
    for piece in &draft.pieces {
        // The order of a selection's input reads no column that the whole piece's order does not.
        let conditions =
            piece
                .filters
                .iter()
                .filter_map(|filter| match selectors[filter.selector] {
                    Selector::Condition(column) => Some(column),
                    Selector::First { .. } => None,
                });
        for column in piece
            .order
            .columns()
            .chain(conditions)
            .filter(|column| *column >= catalog.width())
        {
            held[column] = true;
        }
    }
    held
}

/// A `bloom` around several mirrors applies to those that hold its column, and one of them must.
fn check_blooms(drafts: &[(Vec<bool>, Draft)], catalog: &Catalog) -> Result<()> {
    let all = || {
        drafts.iter().flat_map(|(held, draft)| {
            draft
                .blooms
                .iter()
                .map(|(column, span)| (*column, *span, held[*column]))
        })
    };
    let is_placed =
        |span: Span| all().any(|(_, other, held)| held && other.range() == span.range());
    match all().find(|(_, span, held)| !held && !is_placed(*span)) {
        Some((column, span, _)) => Err(span.error(format!(
            "this mirror does not hold `{}`, so it cannot have a Bloom filter on it; add it to the mirror",
            catalog.label(column)
        ))),
        None => Ok(()),
    }
}
