//! The codes of one grouping expression, found with as few evaluations of it as possible.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, RecordBatch, UInt32Array};
use arrow::compute::take;
use arrow::datatypes::Schema;
use datafusion::common::Result;
use rodent_bounds::{BoundedExpr, Bounds};

use super::coder::Coder;
use crate::arrays::is_word;
use crate::expression::{EntryCodes, Function, PerEntry, evaluate};
use crate::plan::{Expr, position};

/// The most different inputs of a function whose results are remembered.
const REMEMBERED_INPUTS: usize = 1 << 15;
/// The rows whose bounds may show that a function has one value for all of them.
const BLOCK_ROWS: usize = 256;
/// The most batches for which bounds are not tried, after they have been of no use.
const LONGEST_PAUSE: u32 = 64;

pub struct Key {
    expr: Expr,
    coder: Coder,
    method: Method,
}

/// What the expression is evaluated for.
enum Method {
    Rows,
    /// Once for each entry of a dictionary.
    Entries(EntryCodes),
    /// Once for each different value of a column, such as the year of a date.
    Values(OfColumn, Box<Coder>, Vec<u32>),
    /// Once for each block of rows whose bounds allow one result, such as the hour of sorted times.
    Blocks(OfColumn, Pause),
}

#[derive(Clone)]
struct OfColumn {
    at: usize,
    function: Function,
    bounded: Option<BoundedExpr>,
}

/// How many batches are left before bounds are tried again, and how long the last such wait was.
#[derive(Default)]
struct Pause {
    left: u32,
    length: u32,
}

impl Key {
    pub fn new(expr: &Expr, schema: &Schema) -> Result<Self> {
        let method = match Function::of(expr, schema).filter(|_| position(expr).is_none()) {
            _ if expr.is::<PerEntry>() => Method::Entries(EntryCodes::default()),
            Some((at, function)) if is_word(schema.field(at).data_type()) => {
                let input = schema.field(at).data_type();
                let bounded = BoundedExpr::new(expr, schema);
                let source = OfColumn {
                    at,
                    function,
                    bounded,
                };
                match input.is_floating() {
                    true => Method::Blocks(source, Pause::default()),
                    false => Method::Values(source, Box::new(Coder::new(input)?), Vec::new()),
                }
            }
            _ => Method::Rows,
        };
        Ok(Self {
            expr: Arc::clone(expr),
            coder: Coder::new(&expr.data_type(schema)?)?,
            method,
        })
    }

    pub fn coder(&self) -> &Coder {
        &self.coder
    }

    pub fn into_values(self) -> Result<ArrayRef> {
        self.coder.into_values()
    }

    pub fn bytes(&self) -> usize {
        self.coder.bytes()
            + match &self.method {
                Method::Entries(entries) => entries.bytes(),
                Method::Values(_, inputs, known) => inputs.bytes() + 4 * known.capacity(),
                Method::Rows | Method::Blocks(..) => 0,
            }
    }

    /// Sets `codes` to those of the batch's rows.
    pub fn encode(&mut self, batch: &RecordBatch, codes: &mut Vec<u32>) -> Result<()> {
        let coder = &mut self.coder;
        match (&mut self.method, self.expr.downcast_ref::<PerEntry>()) {
            (Method::Entries(entries), Some(expr)) => {
                return entries.encode(expr, batch, codes, |values, codes| {
                    coder.encode(values, codes)
                });
            }
            (Method::Values(source, inputs, known), _) => {
                let column = batch.column(source.at);
                inputs.encode(column, codes)?;
                let new = first_rows(codes, known.len(), inputs.len());
                known.extend(codes_of(&source.function, column, new.into(), coder)?);
                codes
                    .iter_mut()
                    .for_each(|code| *code = known[*code as usize]);
                if known.len() > REMEMBERED_INPUTS {
                    self.method = Method::Blocks(source.clone(), Pause::default());
                }
                return Ok(());
            }
            (Method::Blocks(_, pause), _) if pause.left > 0 => pause.left -= 1,
            (Method::Blocks(source, pause), _) => {
                if each_block(source, batch.column(source.at), coder, codes)? {
                    pause.length = 0;
                    return Ok(());
                }
                pause.length = (2 * pause.length + 1).min(LONGEST_PAUSE);
                pause.left = pause.length;
            }
            _ => {}
        }
        coder.encode(&evaluate(&self.expr, batch)?, codes)
    }
}

/// The rows in which the codes `from..to` first appear, which they do in order.
pub fn first_rows(codes: &[u32], from: usize, to: usize) -> Vec<u32> {
    let mut rows = Vec::with_capacity(to - from);
    for (&code, row) in codes.iter().zip(0..) {
        if from + rows.len() == to {
            break;
        }
        if code as usize == from + rows.len() {
            rows.push(row);
        }
    }
    rows
}

/// The codes of a function's results for some of `values`.
fn codes_of(
    function: &Function,
    values: &ArrayRef,
    chosen: UInt32Array,
    coder: &mut Coder,
) -> Result<Vec<u32>> {
    let mut codes = Vec::new();
    if !chosen.is_empty() {
        coder.encode(&function.apply(take(values, &chosen, None)?)?, &mut codes)?;
    }
    Ok(codes)
}

/// Returns false, having done nothing, if too few blocks have one result.
fn each_block(
    source: &OfColumn,
    column: &ArrayRef,
    coder: &mut Coder,
    codes: &mut Vec<u32>,
) -> Result<bool> {
    let (Some(bounded), rows) = (&source.bounded, column.len()) else {
        return Ok(false);
    };
    let input = Bounds::of_blocks(column, BLOCK_ROWS);
    let output = bounded.evaluate(input.zones(), &|_| Some(input.clone()));
    let single = &output.is_single_value() & &!output.may_be_null();
    if 2 * single.count_set_bits() < single.len() {
        return Ok(false);
    }
    let blocks = || {
        let starts = (0..rows).step_by(BLOCK_ROWS);
        starts
            .map(|start| start..rows.min(start + BLOCK_ROWS))
            .zip(&single)
    };
    let mut chosen = Vec::new();
    for (block, is_single) in blocks() {
        let end = if is_single {
            block.start + 1
        } else {
            block.end
        };
        chosen.extend(block.start as u32..end as u32);
    }
    let found = codes_of(&source.function, column, chosen.into(), coder)?;
    let mut found = found.as_slice();
    codes.clear();
    for (block, is_single) in blocks() {
        let own;
        (own, found) = found.split_at(if is_single { 1 } else { block.len() });
        codes.extend_from_slice(own);
        codes.resize(block.end, own[0]);
    }
    Ok(true)
}
