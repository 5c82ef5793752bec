//! A list that is being sorted and regrouped, by clauses or by transforms.

use super::Value;
use super::options::Budget;
use super::rank::rank;
use super::value::check_nesting_depth;
use crate::error::Result;

/// An item, with its group at each level, outermost first.
pub(super) type Placed<T> = (Vec<u64>, T);

/// Items in order, in groups within groups.
pub(super) struct Grouped<T> {
    pub items: Vec<Placed<T>>,
    pub levels: usize,
}

impl<T> Grouped<T> {
    pub fn new(items: impl IntoIterator<Item = T>) -> Self {
        Self {
            items: items.into_iter().map(|item| (Vec::new(), item)).collect(),
            levels: 0,
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = &T> {
        self.items.iter().map(|(_, item)| item)
    }

    /// Sorts stably within each innermost group. There is a key for each item.
    pub fn sort<K: Ord>(&mut self, keys: &[K]) {
        let mut keyed: Vec<_> = self.items.drain(..).zip(keys).collect();
        for group in keyed.chunk_by_mut(|(a, _), (b, _)| a.0 == b.0) {
            group.sort_by_key(|(_, key)| *key);
        }
        self.items = keyed.into_iter().map(|(item, _)| item).collect();
    }

    /// Adds outermost levels, each given as a key per item. Within a new group, items keep their
    /// order and their old groups.
    pub fn regroup(&mut self, levels: &[Vec<u64>], budget: &Budget) -> Result<()> {
        self.levels += levels.len();
        budget.spend(self.items.len() * self.levels)?;
        for (at, (path, _)) in self.items.iter_mut().enumerate() {
            path.splice(..0, levels.iter().map(|keys| keys[at]));
        }
        self.items
            .sort_by(|(a, _), (b, _)| a[..levels.len()].cmp(&b[..levels.len()]));
        Ok(())
    }

    /// Adds one outermost level.
    pub fn group<K: Ord>(&mut self, keys: &[K], budget: &Budget) -> Result<()> {
        self.regroup(&[rank(keys)], budget)
    }
}

impl Grouped<Value> {
    pub fn into_value(self, budget: &Budget) -> Result<Value> {
        check_nesting_depth(self.levels)?;
        self.nest(&self.items, 0, budget)
    }

    fn nest(&self, items: &[Placed<Value>], level: usize, budget: &Budget) -> Result<Value> {
        if level == self.levels {
            return Value::nest(items.iter().map(|(_, value)| value.clone()), budget);
        }
        let inner = groups(items, level).map(|group| self.nest(group, level + 1, budget));
        Value::try_nest(inner, budget)
    }
}

/// Splits the items of one group into its groups at the next level.
pub(super) fn groups<T>(items: &[Placed<T>], level: usize) -> impl Iterator<Item = &[Placed<T>]> {
    items.chunk_by(move |(a, _), (b, _)| a[level] == b[level])
}
