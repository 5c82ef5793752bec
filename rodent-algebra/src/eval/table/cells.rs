//! Stride cells and curve order, a value at a time, as a check on the vectorised code.

use arrow::array::{ArrayRef, AsArray};
use arrow::compute::cast;
use arrow::datatypes::{
    DataType, Decimal32Type, Decimal64Type, Decimal128Type, Decimal256Type, Float16Type,
    Float32Type, Int64Type, i256,
};

use crate::cells::curve::{bits_for, hilbert_transform};
use crate::error::{Error, Result};
use crate::eval::Value;
use crate::eval::rank::{by_item, rank};
use crate::eval::scalar::from_array;
use crate::plan::{Curve, Stride};
use crate::types::is_quantity;

/// In the order in which they lie along a dimension.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Cell {
    Below,
    At(i128),
    Above,
    Null,
}

/// Each value's position, counted from the lowest cell. The special cells adjoin the others.
pub(in crate::eval) fn stride_positions(array: &ArrayRef, stride: &Stride) -> Result<Vec<u64>> {
    let cells: Vec<_> = (0..array.len())
        .map(|row| cell(array, row, stride))
        .collect::<Result<_>>()?;
    let ordinary = || {
        cells.iter().filter_map(|cell| match cell {
            Cell::At(at) => Some(*at),
            _ => None,
        })
    };
    let low = ordinary().min().unwrap_or(0);
    let start = u64::from(cells.contains(&Cell::Below));
    let place = |at: i128| start + (at - low).min(i128::from(u64::MAX - 4)) as u64;
    let above = ordinary().max().map_or(start, |high| place(high) + 1);
    let null = above + u64::from(cells.contains(&Cell::Above));
    let position = |cell: &Cell| match cell {
        Cell::Below => 0,
        Cell::At(at) => place(*at),
        Cell::Above => above,
        Cell::Null => null,
    };
    Ok(cells.iter().map(position).collect())
}

fn cell(array: &ArrayRef, row: usize, stride: &Stride) -> Result<Cell> {
    let data_type = array.data_type();
    let exact = |value: i256| {
        let (numerator, denominator) = stride.fraction(data_type)?;
        let floor = value.checked_mul(denominator).and_then(|scaled| {
            let truncated = scaled / numerator;
            let rounded_up = truncated * numerator > scaled;
            (truncated - i256::from_i128(rounded_up.into())).to_i128()
        });
        let floor = floor.filter(|floor| floor.unsigned_abs() < 1 << 125);
        Ok(saturated(floor, value.is_negative()))
    };
    let float = |value: f64, is_negative: bool| {
        if stride.is_interval() {
            return Err(Error::new(
                "an INTERVAL stride needs dates or times; use a number",
            ));
        }
        let floor = (value / stride.size()).floor();
        let floor = (floor.abs() < 2f64.powi(63)).then_some(floor as i128);
        Ok(saturated(floor, is_negative))
    };
    match from_array(array, row)? {
        Value::Null => Ok(Cell::Null),
        Value::Integer(value) => exact(i256::from_i128(value)),
        Value::Float(value) => float(value, value.is_sign_negative()),
        Value::Arrow(one) if is_quantity(data_type) => match data_type {
            DataType::Float16 => {
                let value = one.as_primitive::<Float16Type>().value(0);
                float(value.to_f64(), value.is_sign_negative())
            }
            DataType::Float32 => {
                let value = one.as_primitive::<Float32Type>().value(0);
                float(value.into(), value.is_sign_negative())
            }
            _ => exact(stored_integer(&one)?),
        },
        other => Err(Error::new(format!(
            "a stride needs numbers, dates or times, but got {}",
            other.brief()
        ))),
    }
}

fn saturated(cell: Option<i128>, is_negative: bool) -> Cell {
    match cell {
        Some(at) => Cell::At(at),
        None if is_negative => Cell::Below,
        None => Cell::Above,
    }
}

/// The integer behind a decimal, a date or a time.
fn stored_integer(one: &ArrayRef) -> Result<i256> {
    Ok(i256::from_i128(match one.data_type() {
        DataType::Decimal256(..) => return Ok(one.as_primitive::<Decimal256Type>().value(0)),
        DataType::Decimal128(..) => one.as_primitive::<Decimal128Type>().value(0),
        DataType::Decimal64(..) => one.as_primitive::<Decimal64Type>().value(0).into(),
        DataType::Decimal32(..) => one.as_primitive::<Decimal32Type>().value(0).into(),
        DataType::Date32 | DataType::Time32(_) => {
            return stored_integer(&cast(one, &DataType::Int32)?);
        }
        _ => cast(one, &DataType::Int64)?
            .as_primitive::<Int64Type>()
            .value(0)
            .into(),
    }))
}

/// Ranks points along a curve. They come as a vector of positions for each dimension.
pub(in crate::eval) fn curve_ranks(mut positions: Vec<Vec<u64>>, curve: Curve) -> Vec<u64> {
    let highest = positions.iter().flatten().max();
    let bits = bits_for(highest.map_or(0, |highest| highest + 1));
    if curve == Curve::Hilbert {
        hilbert_transform(&mut positions, bits);
    }
    let points = by_item(&positions, positions[0].len());
    if curve == Curve::RowMajor {
        return rank(&points);
    }
    let interleaved = |point: &Vec<u64>| {
        (0..bits)
            .rev()
            .flat_map(|bit| point.iter().map(move |at| at >> bit & 1 == 1))
            .collect::<Vec<_>>()
    };
    rank(&points.iter().map(interleaved).collect::<Vec<_>>())
}
