//! Keeping a query's constant geometries parsed and indexed from one batch to the next.
//!
//! DataFusion gives a function no state for a query, and a constant may be a subquery's result,
//! which planning never sees. So the latest few are remembered by their bytes.

use std::sync::Arc;

use datafusion::common::Result;
use parking_lot::Mutex;

use super::Shape;

const MAX_ENTRIES: usize = 256;
const MAX_WKB_BYTES: usize = 4 << 20;
/// This many are kept whatever their size, or a query with a few huge ones would keep none.
const MIN_ENTRIES: usize = 4;

/// Each shape with its WKB, the most recently used first.
static RECENT: Mutex<Vec<(Vec<u8>, Arc<Shape>)>> = Mutex::new(Vec::new());

pub fn constant(wkb: &[u8]) -> Result<Arc<Shape>> {
    let mut recent = RECENT.lock();
    if let Some(at) = recent.iter().position(|(known, _)| known == wkb) {
        recent[..=at].rotate_right(1);
        return Ok(Arc::clone(&recent[0].1));
    }
    let shape = Arc::new(Shape::read(wkb)?);
    recent.insert(0, (wkb.to_vec(), Arc::clone(&shape)));
    let mut bytes = 0;
    let fitting = recent.iter().take_while(|(wkb, _)| {
        bytes += wkb.len();
        bytes <= MAX_WKB_BYTES
    });
    let kept = fitting.count().clamp(MIN_ENTRIES, MAX_ENTRIES);
    recent.truncate(kept);
    Ok(shape)
}
