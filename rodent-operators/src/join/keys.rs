//! The values of one key of a join's build side, and the condition that they put on the probe side.

use std::collections::BTreeSet;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef};
use arrow::datatypes::{DataType, Schema};
use datafusion::common::{Result, ScalarValue};
use datafusion::execution::memory_pool::MemoryReservation;
use datafusion::logical_expr::Operator;
use datafusion::physical_expr::expressions::{BinaryExpr, in_list, lit};
use rodent_bounds::RuntimeFilterExpr;

use super::key_set::KeySet;
use crate::arrays::{bytes_by_row, from_natives, is_bytes, widened};
use crate::plan::Expr;

/// The most integers that one partition notes. A larger build side seldom rules out much.
const MOST_INTEGERS: usize = 1 << 23;
/// So few integers are listed, which lets a scan use its indexes and Bloom filters.
const LISTED_INTEGERS: usize = 4;
/// So many strings are listed. Of more, only the least and the greatest are kept.
const LISTED_STRINGS: usize = 256;

#[derive(Debug, Default)]
pub struct Keys {
    integers: Vec<Vec<i64>>,
    strings: BTreeSet<Vec<u8>>,
    has_only_extremes: bool,
}

impl Keys {
    /// Returns false if there are too many to keep.
    pub fn add(&mut self, keys: &ArrayRef) -> bool {
        let valid = (0..keys.len()).filter(|&row| keys.is_valid(row));
        if is_bytes(keys.data_type()) {
            let value = bytes_by_row(keys);
            valid.for_each(|row| self.add_string(value(row)));
            return true;
        }
        if self.integers.is_empty() {
            self.integers.push(Vec::new());
        }
        let (values, integers) = (widened(keys), &mut self.integers[0]);
        match keys.null_count() {
            0 => integers.extend_from_slice(&values),
            _ => integers.extend(valid.map(|row| values[row])),
        }
        integers.len() <= MOST_INTEGERS
    }

    fn add_string(&mut self, string: &[u8]) {
        let ends = self.strings.first().zip(self.strings.last());
        let is_covered = match ends.filter(|_| self.has_only_extremes) {
            Some((min, max)) => (min.as_slice()..=max.as_slice()).contains(&string),
            None => self.strings.contains(string),
        };
        if is_covered {
            return;
        }
        self.strings.insert(string.to_vec());
        self.has_only_extremes |= self.strings.len() > LISTED_STRINGS;
        if self.has_only_extremes {
            let extremes = [self.strings.pop_first(), self.strings.pop_last()];
            self.strings = extremes.into_iter().flatten().collect();
        }
    }

    pub fn merge(&mut self, other: Self) {
        self.integers.extend(other.integers);
        other
            .strings
            .iter()
            .for_each(|string| self.add_string(string));
        self.has_only_extremes |= other.has_only_extremes;
    }

    pub fn bytes(&self) -> usize {
        let integers = self.integers.iter().map(|integers| 8 * integers.capacity());
        integers.chain(self.strings.iter().map(Vec::len)).sum()
    }

    /// What is true of every row whose `key` is one of these.
    pub fn condition(
        &self,
        key: Expr,
        schema: &Schema,
        reservation: MemoryReservation,
    ) -> Result<Expr> {
        let data_type = key.data_type(schema)?;
        let (mut values, is_list): (Vec<Expr>, _) = if is_bytes(&data_type) {
            let strings = self.strings.iter().map(|string| {
                Ok(lit(
                    ScalarValue::Binary(Some(string.clone())).cast_to(&data_type)?
                ))
            });
            (strings.collect::<Result<_>>()?, !self.has_only_extremes)
        } else {
            let mut few = BTreeSet::new();
            let is_few = self.integers.iter().flatten().all(|&integer| {
                few.insert(integer);
                few.len() <= LISTED_INTEGERS
            });
            if !is_few {
                few = match KeySet::new(&self.integers, reservation) {
                    Some(set) if set.is_full() => <[i64; 2]>::from(set.range()).into(),
                    Some(set) => {
                        return Ok(Arc::new(RuntimeFilterExpr::new(Arc::new(set), vec![key])));
                    }
                    None => return Ok(lit(true)),
                };
            }
            let integers = few.into_iter().map(|integer| literal(&data_type, integer));
            (integers.collect::<Result<_>>()?, is_few)
        };
        let Some(min) = values.first().cloned() else {
            return Ok(lit(false));
        };
        if is_list {
            return in_list(key, values, &false, schema);
        }
        let binary =
            |left, operator, right| Arc::new(BinaryExpr::new(left, operator, right)) as Expr;
        let below = binary(
            Arc::clone(&key),
            Operator::LtEq,
            values.swap_remove(values.len() - 1),
        );
        Ok(binary(
            binary(key, Operator::GtEq, min),
            Operator::And,
            below,
        ))
    }
}

fn literal(data_type: &DataType, value: i64) -> Result<Expr> {
    let array = match data_type.primitive_width() {
        Some(1) => from_natives(data_type, vec![value as i8], None)?,
        Some(2) => from_natives(data_type, vec![value as i16], None)?,
        Some(4) => from_natives(data_type, vec![value as i32], None)?,
        _ => from_natives(data_type, vec![value], None)?,
    };
    Ok(lit(ScalarValue::try_from_array(&array, 0)?))
}
