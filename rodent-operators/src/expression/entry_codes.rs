//! Remembering a code for each entry of a dictionary, for as long as batches share the entries.

use arrow::array::{Array, ArrayData, ArrayRef, RecordBatch, UInt32Array};
use arrow::compute::take;
use datafusion::common::Result;

use super::per_entry::{PerEntry, is_identity};

const UNKNOWN: u32 = u32::MAX;

#[derive(Default)]
pub struct EntryCodes {
    entries: Option<ArrayData>,
    /// The code of each entry that a row has used, and last that of a null key.
    known: Vec<u32>,
}

impl EntryCodes {
    pub fn bytes(&self) -> usize {
        4 * self.known.capacity()
    }

    /// Sets `codes` to those of an expression's values for each row. `find` does the same for the
    /// values that are new, in the order that they first appear, and never gives `u32::MAX`.
    pub fn encode(
        &mut self,
        expr: &PerEntry,
        batch: &RecordBatch,
        codes: &mut Vec<u32>,
        find: impl FnOnce(&ArrayRef, &mut Vec<u32>) -> Result<()>,
    ) -> Result<()> {
        let dictionary = expr.dictionary(batch)?;
        let (keys, values) = (dictionary.keys(), dictionary.values());
        if is_identity(&dictionary) {
            return find(&expr.function().apply(values.clone())?, codes);
        }
        let data = values.to_data();
        if !self.entries.as_ref().is_some_and(|same| same.ptr_eq(&data)) {
            self.entries = Some(data);
            self.known.clear();
            self.known.resize(values.len() + 1, UNKNOWN);
        }
        let (known, null) = (self.known.as_mut_slice(), values.len() as u32);
        let with_nulls: Vec<u32>;
        let entries: &[u32] = if keys.null_count() == 0 {
            keys.values()
        } else {
            with_nulls = keys.iter().map(|key| key.unwrap_or(null)).collect();
            &with_nulls
        };
        codes.clear();
        codes.extend(entries.iter().map(|&entry| known[entry as usize]));
        if !codes.contains(&UNKNOWN) {
            return Ok(());
        }

        let mut new = Vec::new();
        for &entry in entries {
            if known[entry as usize] == UNKNOWN {
                known[entry as usize] = 0;
                new.push(entry);
            }
        }
        let chosen: UInt32Array = new
            .iter()
            .map(|&entry| (entry != null).then_some(entry))
            .collect();
        find(&expr.function().apply(take(values, &chosen, None)?)?, codes)?;
        new.iter()
            .zip(&*codes)
            .for_each(|(&entry, &code)| known[entry as usize] = code);
        codes.clear();
        codes.extend(entries.iter().map(|&entry| known[entry as usize]));
        Ok(())
    }
}
