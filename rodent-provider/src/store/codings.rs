//! Which of a mirror's columns have slow codecs, for the cost model.
//!
//! Each chunk names its own codec, and planning reads no chunks. So this goes by the layout's text.

use std::collections::HashMap;
use std::sync::Arc;

use parking_lot::Mutex;
use rodent_algebra::Layout;
use rodent_format::ColumnId;

use crate::columns::Columns;
use crate::planner::Coding;

pub type SlowColumns = Arc<HashMap<ColumnId, Coding>>;

/// A cache, by the mirror's layout.
#[derive(Default)]
pub struct Codings(Mutex<HashMap<String, SlowColumns>>);

impl Codings {
    pub fn named_in(&self, mirror: &str, columns: &Columns) -> SlowColumns {
        let mut known = self.0.lock();
        if let Some(slow) = known.get(mirror) {
            return Arc::clone(slow);
        }
        // An index, a prejoin, or a column renamed since, leaves the codecs taken as light.
        let plan =
            Layout::parse(mirror).and_then(|layout| layout.plan(columns.schema(), &HashMap::new()));
        let partitions = plan.iter().flat_map(|plan| plan.mirrors()[0].partitions());
        let groups = partitions
            .flat_map(|partition| partition.parts())
            .flat_map(|part| part.groups());
        let each = groups.flat_map(|group| {
            group
                .columns()
                .iter()
                .map(move |stored| (stored.column(), Coding::of(group, stored)))
        });
        let slow = each
            .filter(|(_, coding)| matches!(coding, Coding::Serial | Coding::Block))
            .filter_map(|(at, coding)| Some((*columns.ids().get(at)?, coding)))
            .collect();
        let slow = Arc::new(slow);
        known.insert(mirror.to_owned(), Arc::clone(&slow));
        slow
    }
}
