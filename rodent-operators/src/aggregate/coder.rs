//! Giving each different value of a column, or each different tuple of such codes, a small number.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef};
use arrow::buffer::{BooleanBuffer, NullBuffer};
use arrow::datatypes::{ArrowNativeType, DataType, Field, Schema};
use datafusion::common::Result;
use datafusion::logical_expr::EmitTo;
use datafusion::physical_plan::aggregates::group_values::{GroupValues, new_group_values};
use datafusion::physical_plan::aggregates::order::GroupOrdering;

use super::index::WordIndex;
use crate::arrays::{from_natives, is_word, natives};

/// Codes count up from zero as values first appear. Floats are told apart by their bits, which leaves
/// it to the final aggregate to say which of them are equal.
pub enum Coder {
    Words(WordIndex, DataType),
    /// DataFusion's own table, and room for its results.
    Hashed(Box<dyn GroupValues>, Vec<usize>),
}

impl Coder {
    pub fn new(data_type: &DataType) -> Result<Self> {
        if is_word(data_type) {
            return Ok(Self::Words(WordIndex::default(), data_type.clone()));
        }
        let schema = Schema::new(vec![Field::new("key", data_type.clone(), true)]);
        let table = new_group_values(Arc::new(schema), &GroupOrdering::None)?;
        Ok(Self::Hashed(table, Vec::new()))
    }

    /// Sets `codes` to those of `values`.
    pub fn encode(&mut self, values: &ArrayRef, codes: &mut Vec<u32>) -> Result<()> {
        match self {
            Self::Words(index, data_type) => match data_type.primitive_width() {
                Some(1) => encode_words::<i8>(index, values, codes),
                Some(2) => encode_words::<i16>(index, values, codes),
                Some(4) => encode_words::<i32>(index, values, codes),
                _ => encode_words::<i64>(index, values, codes),
            },
            Self::Hashed(table, groups) => {
                table.intern(std::slice::from_ref(values), groups)?;
                codes.clear();
                codes.extend(groups.iter().map(|&group| group as u32));
            }
        }
        Ok(())
    }

    pub fn len(&self) -> usize {
        match self {
            Self::Words(index, _) => index.len(),
            Self::Hashed(table, _) => table.len(),
        }
    }

    pub fn is_direct(&self) -> bool {
        matches!(self, Self::Words(index, _) if index.is_direct())
    }

    pub fn bytes(&self) -> usize {
        match self {
            Self::Words(index, _) => index.bytes(),
            Self::Hashed(table, _) => table.size(),
        }
    }

    /// The value that has each code.
    pub fn into_values(self) -> Result<ArrayRef> {
        let (index, data_type) = match self {
            Self::Words(index, data_type) => (index, data_type),
            Self::Hashed(mut table, _) => return Ok(table.emit(EmitTo::All)?.swap_remove(0)),
        };
        let (words, null) = index.into_words();
        let valid = |null| BooleanBuffer::collect_bool(words.len(), |at| at != null as usize);
        let nulls = null.map(valid).map(NullBuffer::new);
        let each = words.iter();
        match data_type.primitive_width() {
            Some(1) => from_natives(&data_type, each.map(|&w| w as i8).collect(), nulls),
            Some(2) => from_natives(&data_type, each.map(|&w| w as i16).collect(), nulls),
            Some(4) => from_natives(&data_type, each.map(|&w| w as i32).collect(), nulls),
            _ => from_natives(&data_type, words, nulls),
        }
    }
}

fn encode_words<N: ArrowNativeType + Into<i64>>(
    index: &mut WordIndex,
    values: &dyn Array,
    codes: &mut Vec<u32>,
) {
    let words = natives::<N>(values);
    let words = words.iter().map(|&word| word.into());
    match values.nulls().filter(|nulls| nulls.null_count() > 0) {
        None => index.number(words, codes),
        Some(valid) => {
            let words = words.zip(valid).map(|(word, valid)| valid.then_some(word));
            index.number_nullable(words, codes);
        }
    }
}

/// Numbers tuples of codes by packing each into one word.
pub struct TupleCoder {
    /// The bits that each code of a tuple has. The first code is the most significant.
    widths: Vec<u32>,
    index: WordIndex,
    packed: Vec<i64>,
}

impl TupleCoder {
    pub fn new(codes: usize) -> Self {
        Self {
            widths: vec![0; codes],
            index: WordIndex::default(),
            packed: Vec::new(),
        }
    }

    /// Sets `numbers` to those of the tuples. Each column has its codes and a number that they are all
    /// below. Returns false, having changed nothing, if a tuple no longer fits in a word.
    pub fn encode(&mut self, columns: &[(&[u32], usize)], numbers: &mut Vec<u32>) -> bool {
        let width = |&(_, limit): &(_, usize)| limit.next_power_of_two().trailing_zeros();
        let widths: Vec<u32> = columns.iter().map(width).collect();
        if widths.iter().sum::<u32>() >= i64::BITS {
            return false;
        }
        if widths != self.widths {
            self.index.rewrite(|word| {
                let code = |at| i64::from(unpack(&self.widths, at)(word));
                (0..widths.len()).fold(0, |packed, at| packed << widths[at] | code(at))
            });
            self.widths = widths;
        }
        let (last, width) = (columns[columns.len() - 1].0, self.widths[columns.len() - 1]);
        if let [(first, _), _] = columns {
            let pack = |(&a, &b): (&u32, &u32)| i64::from(a) << width | i64::from(b);
            self.index.number(first.iter().zip(last).map(pack), numbers);
            return true;
        }
        self.packed.clear();
        self.packed.resize(last.len(), 0);
        for ((codes, _), &width) in columns.iter().zip(&self.widths) {
            for (word, &code) in self.packed.iter_mut().zip(*codes) {
                *word = *word << width | i64::from(code);
            }
        }
        self.index.number(self.packed.iter().copied(), numbers);
        true
    }

    pub fn len(&self) -> usize {
        self.index.len()
    }

    pub fn bytes(&self) -> usize {
        self.index.bytes()
    }

    /// For each column, the code that each tuple has in it.
    pub fn into_codes(self) -> Vec<Vec<u32>> {
        let (words, _) = self.index.into_words();
        let column = |at| {
            words
                .iter()
                .copied()
                .map(unpack(&self.widths, at))
                .collect()
        };
        (0..self.widths.len()).map(column).collect()
    }
}

/// What takes code number `at` out of a word.
fn unpack(widths: &[u32], at: usize) -> impl Fn(i64) -> u32 + use<> {
    let (shift, width) = (widths[at + 1..].iter().sum::<u32>(), widths[at]);
    move |word| (word >> shift & ((1 << width) - 1)) as u32
}
