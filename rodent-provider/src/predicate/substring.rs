//! `LIKE` by one search of a chunk's text for a piece of the pattern, and then row by row only
//! where that piece turns up.

use std::sync::Arc;

use arrow::array::{Array, ByteView, MAX_INLINE_VIEW_LEN, StringViewArray};
use arrow::buffer::BooleanBuffer;
use datafusion::physical_expr::expressions::{Column, LikeExpr, Literal};
use datafusion::physical_plan::PhysicalExpr;
use memchr::memmem::Finder;

/// A shorter piece turns up too often to be worth finding first.
const LEAST_BYTES: usize = 3;

/// Text that a string must contain to match a pattern.
pub struct Substring {
    finder: Finder<'static>,
    /// Whether the expression is `NOT LIKE`, so that strings without it pass.
    pub negated: bool,
}

impl Substring {
    pub fn of(expr: &Arc<dyn PhysicalExpr>) -> Option<Self> {
        let like = expr
            .downcast_ref::<LikeExpr>()
            .filter(|like| !like.case_insensitive() && like.expr().is::<Column>())?;
        let pattern = like
            .pattern()
            .downcast_ref::<Literal>()?
            .value()
            .try_as_str()??;
        let longest = pattern.split(['%', '_']).max_by_key(|piece| piece.len())?;
        let usable = longest.len() >= LEAST_BYTES && !pattern.contains('\\');
        usable.then(|| Self {
            finder: Finder::new(longest).into_owned(),
            negated: like.negated(),
        })
    }

    /// The rows that contain it, whatever it says of nulls. `None` if the strings are not laid out
    /// one after another in one buffer, as a decoder leaves them.
    pub fn find(&self, strings: &StringViewArray) -> Option<BooleanBuffer> {
        let [text] = strings.data_buffers() else {
            return None;
        };
        let (length, views) = (self.finder.needle().len(), strings.views());
        let next_from = |start: usize| {
            self.finder
                .find(&text[start..])
                .map_or(usize::MAX, |at| start + at)
        };
        // There is no occurrence from `searched` up to `found`.
        let (mut searched, mut found, mut in_order) = (0, next_from(0), true);
        let contains = BooleanBuffer::collect_bool(strings.len(), |row| {
            let view = ByteView::from(views[row]);
            if view.length <= MAX_INLINE_VIEW_LEN {
                return self.finder.find(strings.value(row).as_bytes()).is_some();
            }
            let start = view.offset as usize;
            in_order &= start >= searched;
            if in_order && found < start {
                (searched, found) = (start, next_from(start));
            }
            found.saturating_add(length) <= start + view.length as usize
        });
        in_order.then_some(contains)
    }
}
