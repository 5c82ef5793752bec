//! Splits a mirror into partitions with a decision tree over its selectors.
//!
//! Each fragment in turn takes the rows and columns that no earlier one took. The tree forks only
//! where a fragment that still has something to take tests a selector that is not yet decided.

use super::fragment::Fragment;
use super::groups::PartsBuilder;
use crate::check::Catalog;
use crate::error::{Result, Span};
use crate::limits;
use crate::plan::{Order, Partition};

pub(super) fn check_count(count: usize, span: Span) -> Result<()> {
    if count > limits::PARTITIONS {
        return Err(span.error(format!(
            "the layout's selections make more than {} partitions; to split rows by value use `partition`",
            limits::PARTITIONS
        )));
    }
    Ok(())
}

/// One way down the decision tree, which ends as one partition.
#[derive(Clone)]
struct Branch<'a> {
    /// The outcome of each selector that has been decided.
    when: Vec<(usize, bool)>,
    next_fragment: usize,
    parts: PartsBuilder<'a>,
    /// The inputs of the selections that these rows failed, each with its depth among selections.
    /// They lay out whatever no fragment takes, the outermost first.
    fallbacks: Vec<(usize, &'a Fragment)>,
}

/// `wanted` says which columns the mirror holds; `total` counts the plan's partitions so far.
pub(super) fn split(
    fragments: &[Fragment],
    wanted: &[bool],
    catalog: &Catalog,
    total: &mut usize,
) -> Result<Vec<Partition>> {
    let mut is_used = vec![false; fragments.len()];
    let mut partitions = Vec::new();
    let mut branches = vec![Branch {
        when: Vec::new(),
        next_fragment: 0,
        parts: PartsBuilder::new(wanted, catalog),
        fallbacks: Vec::new(),
    }];
    *total += 1;
    check_count(*total, fragments[0].span)?;
    while let Some(mut branch) = branches.pop() {
        while let Some(fragment) = fragments.get(branch.next_fragment) {
            if branch.parts.would_take(fragment) && branch.admits(fragment, &mut branches, total)? {
                branch.parts.take(fragment);
                is_used[branch.next_fragment] = true;
            }
            branch.next_fragment += 1;
        }
        partitions.push(branch.finish());
    }
    match is_used.iter().position(|used| !used) {
        Some(idle) if wanted.contains(&true) => Err(fragments[idle].span.error(
            "this part of the nesting stores nothing, because earlier parts hold all its rows and columns; to keep a second copy use `mirror`",
        )),
        _ => Ok(partitions),
    }
}

impl<'a> Branch<'a> {
    /// Whether this branch's rows pass the fragment's filters. At an undecided selector, this
    /// branch keeps the rows that pass, and a new one in `forks` gets the rest.
    fn admits(
        &mut self,
        fragment: &'a Fragment,
        forks: &mut Vec<Branch<'a>>,
        total: &mut usize,
    ) -> Result<bool> {
        for (at, filter) in fragment.filters.iter().enumerate() {
            if self.when.contains(&(filter.selector, false)) {
                self.fallbacks
                    .push((fragment.filters.len() - at, &filter.rejected));
                return Ok(false);
            }
            if !self.when.contains(&(filter.selector, true)) {
                *total += 1;
                check_count(*total, filter.span)?;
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
        for (_, fragment) in &self.fallbacks {
            if self.parts.would_take(fragment) {
                self.parts.take(fragment);
            }
        }
        let order = self.fallbacks.first().map(|(_, fragment)| &fragment.order);
        Partition {
            when: self.when,
            parts: self
                .parts
                .with_remainder(order.unwrap_or(&Order::default())),
        }
    }
}
