//! Decodes a nested type's parts, passing the selection down to each.

use arrow::array::ArrayRef;
use arrow::buffer::NullBuffer;
use arrow::datatypes::{DataType, UnionFields, UnionMode};

use super::assemble;
use crate::codec::bits::{Bits, Selection};
use crate::codec::decoder::Decoder;
use crate::codec::error::{Result, damaged, ensure};
use crate::codec::node::Node;
use crate::codec::words::{self, runs};
use crate::codec::{gather, physical};

pub(in crate::codec) fn decode(
    decoder: &Decoder,
    parts: &[Node],
    rows: usize,
    data_type: &DataType,
    selection: Option<&Selection>,
    nulls: Option<NullBuffer>,
) -> Result<ArrayRef> {
    use DataType::*;
    let (count, types) = (
        Selection::count_of(selection, rows),
        physical::children(data_type),
    );
    let child = Child { decoder, selection };
    match (data_type, parts) {
        (Null | Struct(_), _)
            if parts.len() == types.len() && parts.iter().all(|part| part.rows == rows) =>
        {
            let children = parts
                .iter()
                .zip(types)
                .map(|(part, of)| decoder.array(part, of, selection));
            assemble::bare(
                data_type,
                count,
                &children.collect::<Result<Vec<_>>>()?,
                nulls,
            )
        }
        (FixedSizeList(_, size), [items])
            if rows.checked_mul(*size as usize) == Some(items.rows) =>
        {
            let ends: Vec<_> = (1..=rows as u32).map(|row| row * *size as u32).collect();
            assemble::bare(
                data_type,
                count,
                &[child.items(items, types[0], &ends)?],
                nulls,
            )
        }
        (List(_) | LargeList(_) | ListView(_) | LargeListView(_) | Map(..), [lengths, items])
            if lengths.rows == rows =>
        {
            let ends = runs::ends(lengths, items.rows)?;
            let items = child.items(items, types[0], &ends)?;
            assemble::list(
                data_type,
                &runs::selected_ends(ends, selection),
                items,
                nulls,
            )
        }
        (Dictionary(..), [keys, values]) if keys.rows == rows && values.rows <= rows => {
            let (keys, values) = child.keyed(words::decode(keys, selection)?, values, types[0])?;
            assemble::dictionary(data_type, keys, values, nulls)
        }
        (RunEndEncoded(..), [lengths, values])
            if lengths.rows == values.rows && values.rows <= rows && nulls.is_none() =>
        {
            let (ends, values) = child.runs(runs::ends(lengths, rows)?, values, types[0])?;
            assemble::run_ends(data_type, &ends, values)
        }
        (Union(fields, mode), [ids, children @ ..])
            if ids.rows == rows && children.len() == fields.len() && nulls.is_none() =>
        {
            child.union(fields, *mode, words::decode(ids, None)?, children)
        }
        _ => Err(damaged(format!("its parts do not make a {data_type}"))),
    }
}

/// Decodes the children that a parent's selected rows refer to.
struct Child<'a> {
    decoder: &'a Decoder,
    selection: Option<&'a Selection>,
}

impl Child<'_> {
    fn items(&self, items: &Node, data_type: &DataType, ends: &[u32]) -> Result<ArrayRef> {
        let wanted = self
            .selection
            .and_then(|rows| Selection::new(runs::spread(ends, &rows.bits)));
        self.decoder.array(items, data_type, wanted.as_ref())
    }

    fn keyed(
        &self,
        keys: Vec<i32>,
        values: &Node,
        data_type: &DataType,
    ) -> Result<(Vec<i32>, ArrayRef)> {
        let (used, keys) = match self.selection {
            Some(selection) if selection.count < values.rows => gather::narrow(keys, values.rows)?,
            _ => (None, keys),
        };
        Ok((keys, self.decoder.array(values, data_type, used.as_ref())?))
    }

    fn runs(
        &self,
        mut ends: Vec<u32>,
        values: &Node,
        data_type: &DataType,
    ) -> Result<(Vec<u32>, ArrayRef)> {
        if let Some(selection) = self.selection {
            selection.rank(&mut ends);
        }
        let mut used = Bits::filled(false, ends.len());
        (0..ends.len()).for_each(|run| used.set(run, ends[run] as usize > runs::start(&ends, run)));
        let used = Selection::new(used);
        Ok((
            Selection::retain(used.as_ref(), ends),
            self.decoder.array(values, data_type, used.as_ref())?,
        ))
    }

    fn union(
        &self,
        fields: &UnionFields,
        mode: UnionMode,
        ids: Vec<i8>,
        parts: &[Node],
    ) -> Result<ArrayRef> {
        let children = fields.iter().zip(parts).map(|((id, field), part)| {
            let held = (0..ids.len()).filter(|&row| mode == UnionMode::Sparse || ids[row] == id);
            let held: Vec<_> = held.collect();
            ensure(
                held.len() == part.rows,
                "a union's children have the wrong lengths",
            )?;
            let wanted = self.selection.and_then(|rows| {
                Selection::new(Bits::from_values(&held, |row| rows.bits.get(row)))
            });
            self.decoder.array(part, field.data_type(), wanted.as_ref())
        });
        let children = children.collect::<Result<Vec<_>>>()?;
        assemble::union(
            fields,
            mode,
            Selection::retain(self.selection, ids),
            &children,
        )
    }
}
