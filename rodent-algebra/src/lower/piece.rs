//! One use of the table in a layout, and what each transform does to it.

use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use crate::check::Step;
use crate::error::{Error, Result, Span};
use crate::plan::{Codec, Curve, Level, Order, Orientation, Stored};

/// Some columns of some rows, in one order.
#[derive(Clone)]
pub(super) struct Piece {
    /// Shared, since a wide table may be used thousands of times and each selection keeps a copy.
    pub columns: Rc<Vec<Stored>>,
    pub order: Order,
    /// The selections that a row must pass, innermost first.
    pub filters: Vec<Filter>,
    /// What the outermost of `rows`, `columns` and `pax` asked for.
    pub orientation: Option<Orientation>,
    pub is_projected: bool,
    /// Whether it is one column, written as a comprehension.
    pub is_vector: bool,
    /// The keys of each `fold` in force, innermost first.
    pub folds: Vec<Vec<usize>>,
    /// The part of the layout that it came from.
    pub span: Span,
}

#[derive(Clone)]
pub(super) struct Filter {
    pub selector: usize,
    /// The selection's input, which is the layout of the rows that it turns away.
    pub rejected: Rc<Piece>,
    pub span: Span,
}

impl Piece {
    pub fn table(columns: Rc<Vec<Stored>>, span: Span) -> Self {
        Self {
            columns,
            order: Order::default(),
            filters: Vec::new(),
            orientation: None,
            is_projected: false,
            is_vector: false,
            folds: Vec::new(),
            span,
        }
    }

    /// The columns that it would hold, in groups or as an array's coordinates.
    pub fn held(&self) -> impl Iterator<Item = usize> {
        self.columns
            .iter()
            .map(Stored::column)
            .chain(self.order.implied().iter().copied())
    }

    /// Applies a step. Returns false if the piece lacks the structure that the step acts on.
    pub fn apply(&mut self, step: &Step) -> Result<bool> {
        match step {
            Step::Orient(orientation) => self.orientation = Some(*orientation),
            Step::Vector => self.is_vector = true,
            Step::Project(columns) => {
                self.keep(columns);
                self.is_projected = true;
            }
            Step::Extend(columns) => self.extend(columns),
            Step::OrderBy(keys) => {
                self.order
                    .sort
                    .retain(|inner| keys.iter().all(|key| key.column != inner.column));
                self.order.sort.splice(..0, keys.iter().copied());
            }
            Step::Partition(keys) => self.nest(Level::Partition(keys.clone())),
            Step::GroupBy(keys) => self.nest(Level::Group(keys.clone())),
            Step::Fold { keys, values } => {
                self.keep(&[&keys[..], values].concat());
                self.nest(Level::Group(keys.clone()));
                self.folds.push(keys.clone());
            }
            Step::Unfold => return Ok(self.folds.pop().is_some()),
            Step::Grid(grid) => self.nest(Level::Grid(grid.clone())),
            Step::Array(_) if !self.order.implied().is_empty() => {
                return Err(Error::new(
                    "this `array` has another inside it; list all the dimensions in one",
                ));
            }
            Step::Array(array) => self.nest(Level::Array(array.clone())),
            Step::Curve(curve) => return Ok(self.set_curve(*curve)),
            Step::Chunk(tile) => return self.set_tile(tile),
            Step::Transpose => return Ok(self.transpose()),
            Step::Delta(columns) => self.encode(columns, |stored| stored.delta = true),
            Step::Compress { codec, columns, .. } => {
                self.encode(columns, |stored| stored.codec = Codec::Named(codec.clone()))
            }
            Step::Select(_) | Step::Limit(_) | Step::Index(_) | Step::Bloom(_) => {}
        }
        Ok(true)
    }

    /// Keeps those of `columns` that it has, in that order.
    fn keep(&mut self, columns: &[usize]) {
        let wanted: BTreeMap<_, _> = columns.iter().zip(0..).collect();
        let mut kept: Vec<_> = self
            .columns
            .iter()
            .filter(|stored| wanted.contains_key(&stored.column))
            .cloned()
            .collect();
        kept.sort_by_key(|stored| wanted[&stored.column]);
        self.columns = Rc::new(kept);
    }

    fn extend(&mut self, columns: &[usize]) {
        let mut present: BTreeSet<_> = self.columns.iter().map(Stored::column).collect();
        let new = columns
            .iter()
            .copied()
            .filter(|column| present.insert(*column));
        Rc::make_mut(&mut self.columns).extend(new.map(Stored::open));
    }

    fn encode(&mut self, columns: &[usize], change: impl Fn(&mut Stored)) {
        let named: BTreeSet<_> = columns.iter().collect();
        Rc::make_mut(&mut self.columns)
            .iter_mut()
            .filter(|stored| named.contains(&stored.column))
            .for_each(change);
    }

    fn nest(&mut self, level: Level) {
        self.order.levels.insert(0, level);
    }

    fn set_curve(&mut self, curve: Curve) -> bool {
        let outermost = self.order.levels.iter_mut().find_map(|level| match level {
            Level::Grid(grid) => Some(&mut grid.curve),
            Level::Array(array) if array.tile.is_some() => Some(&mut array.curve),
            _ => None,
        });
        outermost.map(|slot| *slot = curve).is_some()
    }

    fn set_tile(&mut self, tile: &[u64]) -> Result<bool> {
        for level in &mut self.order.levels {
            if let Level::Array(array) = level {
                let (rank, sizes) = (array.columns.len(), tile.len());
                if rank != sizes {
                    return Err(Error::new(format!(
                        "`chunk` needs one size for each of the array's {rank} dimensions, but has {sizes}"
                    )));
                }
                array.tile = Some(tile.to_vec());
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn transpose(&mut self) -> bool {
        for level in &mut self.order.levels {
            match level {
                Level::Grid(grid) => grid.transpose(),
                Level::Array(array) => array.transpose(),
                Level::Group(_) | Level::Partition(_) => continue,
            }
            return true;
        }
        false
    }
}
