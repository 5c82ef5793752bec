//! Builds a plan, one transform at a time. Each transform's own `lower` is built from what is here.
//!
//! Every `T` in a layout starts a [`Fragment`], which the transforms around it change in turn. The
//! fragments of one mirror make up a [`MirrorDraft`]. When all transforms have been applied,
//! [`finish_mirrors`] shares out each mirror's rows and columns among its fragments.

mod fragment;
mod groups;
mod mirror;
mod partitions;

pub(crate) use fragment::Fragment;
pub(crate) use mirror::{MirrorDraft, finish_mirrors};

use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use self::fragment::Filter;
use crate::check::Catalog;
use crate::error::{Error, Result, Span};
use crate::plan::{Level, Plan, Selector, Stored};

/// The lowered input of one transform, and the changes that the transform can make to it.
pub(crate) struct Lowering<'a> {
    pub mirrors: &'a mut [MirrorDraft],
    /// The selectors, indexes and codecs of the whole layout so far. It has nothing else yet.
    pub plan: &'a mut Plan,
    pub catalog: &'a Catalog<'a>,
    /// The place of the transform's name.
    pub span: Span,
}

impl Lowering<'_> {
    pub fn fragments(&mut self) -> impl Iterator<Item = &mut Fragment> {
        self.mirrors.iter_mut().flat_map(|it| &mut it.fragments)
    }

    /// Makes the same change to every fragment.
    pub fn each(&mut self, change: impl FnMut(&mut Fragment)) -> Result<()> {
        self.fragments().for_each(change);
        Ok(())
    }

    /// Leaves each fragment with those of `columns` that it has, in that order. A fragment that has
    /// none of them is removed.
    pub fn keep_columns(&mut self, columns: &[usize]) -> Result<()> {
        let places: BTreeMap<_, _> = columns.iter().zip(0..).collect();
        for mirror in self.mirrors.iter_mut() {
            mirror.fragments.retain_mut(|fragment| {
                let is_kept = |stored: &&Stored| places.contains_key(&stored.column);
                let mut kept: Vec<_> = fragment.columns.iter().filter(is_kept).cloned().collect();
                kept.sort_by_key(|stored| places[&stored.column]);
                fragment.columns = Rc::new(kept);
                let is_kept = |field: &usize| places.contains_key(&self.catalog.stored_in(*field));
                fragment.fields.retain(|field, _| is_kept(field));
                !fragment.columns.is_empty()
            });
            if mirror.fragments.is_empty() {
                let message = "this mirror has none of the columns kept outside it; remove it";
                return Err(mirror.span.error(message));
            }
        }
        Ok(())
    }

    /// Gives each fragment those of `columns` that it lacks.
    pub fn add_columns(&mut self, columns: &[usize]) -> Result<()> {
        self.each(|fragment| {
            let mut present: BTreeSet<_> = fragment.columns.iter().map(Stored::column).collect();
            let new = columns.iter().filter(|column| present.insert(**column));
            Rc::make_mut(&mut fragment.columns).extend(new.copied().map(Stored::new));
        })
    }

    /// Changes the encoding of some columns or fields, and of all the fields inside them.
    pub fn encode_columns(&mut self, columns: &[usize], set: impl Fn(&mut Stored)) -> Result<()> {
        let catalog = self.catalog;
        let named: BTreeSet<_> = columns.iter().copied().collect();
        self.each(|fragment| {
            for &field in named.iter().filter(|it| catalog.stored_in(**it) != **it) {
                fragment.add_field(field, catalog);
            }
            let all = Rc::make_mut(&mut fragment.columns).iter_mut();
            all.filter(|it| named.contains(&it.column)).for_each(&set);
            for (field, stored) in &mut fragment.fields {
                if named.contains(field) || catalog.enclosing(*field).any(|it| named.contains(&it))
                {
                    set(stored);
                }
            }
        })
    }

    /// Adds an outermost level to each fragment's order.
    pub fn add_level(&mut self, level: Level) -> Result<()> {
        self.each(|fragment| fragment.order.levels.insert(0, level.clone()))
    }

    /// Offers each fragment's levels to `change`, outermost first, until it returns true. If it
    /// never does so in any fragment, the error is `missing`.
    pub fn change_outermost_level(
        &mut self,
        missing: &str,
        change: impl Fn(&mut Level) -> Result<bool>,
    ) -> Result<()> {
        let mut outcome = Err(Error::new(missing));
        for fragment in self.fragments() {
            for level in &mut fragment.order.levels {
                if change(level)? {
                    outcome = Ok(());
                    break;
                }
            }
        }
        outcome
    }

    /// Restricts each fragment to the rows that pass its `selector`.
    pub fn select_rows(&mut self, selector: impl Fn(&Fragment) -> Selector) -> Result<()> {
        let selectors = &mut self.plan.selectors;
        for fragment in self.mirrors.iter_mut().flat_map(|it| &mut it.fragments) {
            let selector = selector(fragment);
            let known = selectors.iter().position(|known| *known == selector);
            if known.is_none() {
                selectors.push(selector);
                partitions::check_count(selectors.len(), self.span)?;
            }
            fragment.filters.push(Filter {
                selector: known.unwrap_or(selectors.len() - 1),
                rejected: Rc::new(fragment.clone()),
                span: self.span,
            });
        }
        Ok(())
    }
}
