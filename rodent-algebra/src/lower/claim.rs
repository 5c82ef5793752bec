//! Splits a mirror into partitions with a decision tree over its selectors.
//!
//! Each piece in turn takes the rows and columns that no earlier piece took. The tree forks only
//! when a piece that still has something to take tests a selector not yet decided on that path.

use super::groups::Parts;
use super::piece::Piece;
use crate::error::{Result, Span};
use crate::limits;
use crate::plan::{Order, Partition};

pub(super) fn check_partitions(count: usize, span: Span) -> Result<()> {
    if count > limits::PARTITIONS {
        return Err(span.error(format!(
            "the layout's selections make more than {} partitions; to split rows by value use `partition`",
            limits::PARTITIONS
        )));
    }
    Ok(())
}

/// One path from the root of the decision tree.
#[derive(Clone)]
struct Path<'a> {
    when: Vec<(usize, bool)>,
    next_piece: usize,
    parts: Parts,
    /// Inputs of the selections that turned these rows away, with how many selections enclose each.
    fallbacks: Vec<(usize, &'a Piece)>,
}

/// `wanted` says which columns the mirror holds; `total` counts the plan's partitions so far.
pub(super) fn partitions(
    pieces: &[Piece],
    wanted: &[bool],
    total: &mut usize,
) -> Result<Vec<Partition>> {
    let mut has_claimed = vec![false; pieces.len()];
    let mut partitions = Vec::new();
    let mut paths = vec![Path {
        when: Vec::new(),
        next_piece: 0,
        parts: Parts::new(wanted),
        fallbacks: Vec::new(),
    }];
    *total += 1;
    check_partitions(*total, pieces[0].span)?;
    while let Some(mut path) = paths.pop() {
        while let Some(piece) = pieces.get(path.next_piece) {
            if path.parts.would_take(piece) && path.admits(piece, &mut paths, total)? {
                path.parts.take(piece);
                has_claimed[path.next_piece] = true;
            }
            path.next_piece += 1;
        }
        partitions.push(path.finish());
    }
    match has_claimed.iter().position(|claimed| !claimed) {
        Some(idle) if wanted.contains(&true) => Err(pieces[idle].span.error(
            "this part of the nesting stores nothing, because earlier parts hold all its rows and columns; to keep a second copy use `mirror`",
        )),
        _ => Ok(partitions),
    }
}

impl<'a> Path<'a> {
    /// Whether this path's rows pass the piece's filters. At an undecided selector this path takes
    /// the rows that pass, and a new one in `forks` the rest.
    fn admits(
        &mut self,
        piece: &'a Piece,
        forks: &mut Vec<Path<'a>>,
        total: &mut usize,
    ) -> Result<bool> {
        for (at, filter) in piece.filters.iter().enumerate() {
            if self.when.contains(&(filter.selector, false)) {
                self.fallbacks
                    .push((piece.filters.len() - at, &filter.rejected));
                return Ok(false);
            }
            if !self.when.contains(&(filter.selector, true)) {
                *total += 1;
                check_partitions(*total, filter.span)?;
                let mut fork = self.clone();
                fork.when.push((filter.selector, false));
                forks.push(fork);
                self.when.push((filter.selector, true));
            }
        }
        Ok(true)
    }

    fn finish(mut self) -> Partition {
        self.fallbacks.sort_by_key(|(enclosing, _)| *enclosing);
        for (_, piece) in &self.fallbacks {
            if self.parts.would_take(piece) {
                self.parts.take(piece);
            }
        }
        let order = self.fallbacks.first().map(|(_, piece)| &piece.order);
        Partition {
            when: self.when,
            parts: self
                .parts
                .with_remainder(order.unwrap_or(&Order::default())),
        }
    }
}
