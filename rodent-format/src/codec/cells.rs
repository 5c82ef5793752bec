//! One value of any type as a string of bytes, equal exactly when the values are.
//!
//! Row-major chunks store these. Run-length coding compares them, and they carry nested values
//! from one array to another. A nested value is its children's, each after its length plus one,
//! or a zero for a null.

use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, AsArray, BooleanArray, downcast_dictionary_array, downcast_run_array,
};
use arrow::buffer::{BooleanBuffer, MutableBuffer, NullBuffer};
use arrow::datatypes::{DataType, UnionFields, UnionMode};

use super::error::{Result, damaged, ensure};
use super::limits::{self, MAX_BYTES, MAX_VALUES};
use super::nested::{assemble, split::list_items};
use super::physical::{self, Physical};
use super::strings::{self, Flat};
use super::wire::{Put, Reader};
use super::words::{dict::Interned, runs};

/// A value's bytes, or `None` for a null.
pub(super) type Cell<'a> = Option<&'a [u8]>;

/// The cells of some rows of an array.
pub(super) struct Cells {
    flat: Flat,
    valid: Vec<bool>,
}

impl Cells {
    pub fn of(array: &dyn Array, rows: impl Iterator<Item = usize>) -> Result<Self> {
        let (mut flat, mut valid) = (Flat::default(), Vec::new());
        for row in rows {
            valid.push(array.is_valid(row));
            if array.is_valid(row) {
                write(array, row, &mut flat.data);
            }
            limits::check(flat.data.len(), MAX_BYTES, "bytes of values")?;
            flat.ends.push(flat.data.len() as u32);
        }
        Ok(Self { flat, valid })
    }

    pub fn to_vec(&self) -> Vec<Cell<'_>> {
        self.flat
            .items()
            .zip(&self.valid)
            .map(|(bytes, valid)| valid.then_some(bytes))
            .collect()
    }
}

fn write(array: &dyn Array, row: usize, out: &mut Vec<u8>) {
    if Physical::of(array.data_type()) != Physical::Nested {
        return out.extend_from_slice(physical::value_bytes(array, row));
    }
    match array.data_type() {
        DataType::Null => {}
        DataType::Struct(_) => array
            .as_struct()
            .columns()
            .iter()
            .for_each(|child| write_child(child, row, out)),
        DataType::Union(fields, mode) => {
            let union = array.as_union();
            out.push(union.type_id(row) as u8);
            for (id, _) in fields
                .iter()
                .filter(|(id, _)| *mode == UnionMode::Sparse || *id == union.type_id(row))
            {
                write_child(union.child(id), union.value_offset(row), out);
            }
        }
        DataType::Dictionary(..) => downcast_dictionary_array! {
            array => write_child(array.values(), array.key(row).unwrap_or_default(), out),
            other => unreachable!("{other} is not a dictionary"),
        },
        DataType::RunEndEncoded(..) => downcast_run_array! {
            array => write_child(array.values(), array.get_physical_index(row), out),
            other => unreachable!("{other} has no run ends"),
        },
        _ => {
            let (items, range) = list_items(array, row);
            range.for_each(|item| write_child(items, item, out));
        }
    }
}

fn write_child(array: &dyn Array, row: usize, out: &mut Vec<u8>) {
    let at = out.len();
    out.push(0);
    if array.is_null(row) {
        return;
    }
    write(array, row, out);
    match out.len() - at {
        prefix @ ..0x80 => out[at] = prefix as u8,
        prefix => {
            let mut varint = Vec::new();
            varint.put_count(prefix);
            out.splice(at..=at, varint);
        }
    }
}

fn read_child<'a>(reader: &mut Reader<'a>) -> Result<Cell<'a>> {
    reader
        .count(MAX_BYTES)?
        .checked_sub(1)
        .map(|len| reader.take(len))
        .transpose()
}

/// Makes an array from untrusted cells.
pub(super) fn build(data_type: &DataType, cells: &[Cell]) -> Result<ArrayRef> {
    let nulls = cells
        .contains(&None)
        .then(|| NullBuffer::from_iter(cells.iter().map(Option::is_some)));
    match Physical::of(data_type) {
        Physical::Boolean => {
            let values =
                BooleanBuffer::from_iter(cells.iter().map(|cell| matches!(cell, Some([1]))));
            Ok(Arc::new(BooleanArray::new(values, nulls)))
        }
        Physical::Number(number) => {
            let mut values = MutableBuffer::new(cells.len() * number.width);
            for cell in cells {
                let bytes = cell.unwrap_or(&[0; 32][..number.width]);
                ensure(bytes.len() == number.width, "a number has the wrong width")?;
                values.extend_from_slice(bytes);
            }
            Ok(physical::number_array(data_type, values.into(), nulls))
        }
        Physical::Bytes => {
            let items = cells.iter().map(|cell| cell.unwrap_or_default());
            let bytes = items.clone().map(<[u8]>::len).sum();
            limits::check(bytes, MAX_BYTES, "bytes of strings")?;
            strings::column::build(data_type, Flat::from_items(items, bytes), nulls)
        }
        Physical::Nested => build_nested(data_type, cells, nulls),
    }
}

fn build_nested(
    data_type: &DataType,
    cells: &[Cell],
    nulls: Option<NullBuffer>,
) -> Result<ArrayRef> {
    let types = physical::children(data_type);
    match data_type {
        DataType::Null => assemble::bare(data_type, cells.len(), &[], None),
        DataType::Struct(_) => {
            let all = children(cells, types.len())?;
            let field = |(index, of)| {
                build(
                    of,
                    &Vec::from_iter(all.iter().copied().skip(index).step_by(types.len())),
                )
            };
            let fields = types.iter().copied().enumerate().map(field);
            assemble::bare(
                data_type,
                cells.len(),
                &fields.collect::<Result<Vec<_>>>()?,
                nulls,
            )
        }
        DataType::FixedSizeList(_, size) => {
            let items = build(types[0], &children(cells, *size as usize)?)?;
            assemble::bare(data_type, cells.len(), &[items], nulls)
        }
        DataType::Union(fields, mode) => build_union(fields, *mode, cells),
        DataType::Dictionary(..) => {
            let valid: Vec<_> = cells.iter().copied().filter(Option::is_some).collect();
            let Interned { values, codes } = Interned::all(&children(&valid, 1)?);
            let mut codes = codes.into_iter();
            let keys = cells
                .iter()
                .map(|cell| cell.and_then(|_| codes.next()).unwrap_or(0) as i32);
            assemble::dictionary(data_type, keys.collect(), build(types[0], &values)?, nulls)
        }
        DataType::RunEndEncoded(..) => {
            let all = children(cells, 1)?;
            let starts = runs::starts(&all);
            let values = build(
                types[0],
                &Vec::from_iter(starts.iter().map(|&row| all[row])),
            )?;
            let ends = starts
                .iter()
                .copied()
                .chain([all.len()])
                .skip(1)
                .map(|end| end as u32);
            assemble::run_ends(data_type, &ends.collect::<Vec<_>>(), values)
        }
        _ => {
            let (mut items, mut ends) = (Vec::new(), Vec::with_capacity(cells.len()));
            for cell in cells {
                let mut reader = Reader::new(cell.unwrap_or_default());
                while !reader.rest().is_empty() {
                    items.push(read_child(&mut reader)?);
                    limits::check(items.len(), MAX_VALUES, "nested values")?;
                }
                ends.push(items.len() as u32);
            }
            assemble::list(data_type, &ends, build(types[0], &items)?, nulls)
        }
    }
}

/// The `each` children of every cell, in order. A null's children are null.
fn children<'a>(cells: &[Cell<'a>], each: usize) -> Result<Vec<Cell<'a>>> {
    limits::check(
        cells.len().saturating_mul(each),
        MAX_VALUES,
        "nested values",
    )?;
    let mut children = Vec::with_capacity(cells.len() * each);
    for cell in cells {
        let mut reader = Reader::new(cell.unwrap_or_default());
        for _ in 0..each {
            children.push(if cell.is_some() {
                read_child(&mut reader)?
            } else {
                None
            });
        }
        reader.finish()?;
    }
    Ok(children)
}

fn build_union(fields: &UnionFields, mode: UnionMode, cells: &[Cell]) -> Result<ArrayRef> {
    let mut ids = Vec::with_capacity(cells.len());
    let mut held = vec![Vec::new(); fields.len()];
    for cell in cells {
        let mut reader = Reader::new(cell.unwrap_or_default());
        // A union has no nulls of its own. Under a null parent it takes its first type.
        let id = match cell {
            Some(_) => reader.byte()? as i8,
            None => {
                fields
                    .iter()
                    .next()
                    .ok_or_else(|| damaged("a union has no types"))?
                    .0
            }
        };
        let variant = assemble::variant(fields, id)?;
        let holders = if mode == UnionMode::Sparse {
            0..fields.len()
        } else {
            variant..variant + 1
        };
        for child in &mut held[holders] {
            child.push(if cell.is_some() {
                read_child(&mut reader)?
            } else {
                None
            });
        }
        ids.push(id);
    }
    let children = fields
        .iter()
        .zip(&held)
        .map(|((_, field), cells)| build(field.data_type(), cells));
    assemble::union(fields, mode, ids, &children.collect::<Result<Vec<_>>>()?)
}
