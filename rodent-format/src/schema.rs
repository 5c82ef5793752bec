//! Arrow schemas as they are stored: IPC flatbuffers, with no message around them.

use std::collections::BTreeMap;
use std::sync::Arc;

use arrow::datatypes::{DataType, Field, Schema};
use arrow::ipc::convert::{IpcSchemaEncoder, fb_to_schema};
use arrow::ipc::writer::DictionaryTracker;
use arrow::ipc::{self, TimeUnit, Type};
use parking_lot::Mutex;

use crate::envelope::needs_upgrade;
use crate::error::ensure;
use crate::{ColumnId, Error, Result};

const UNREADABLE: &str = "its schema cannot be read";

pub(crate) fn encode_schema(schema: &Schema) -> Vec<u8> {
    let mut dictionaries = DictionaryTracker::new(false);
    let mut encoder = IpcSchemaEncoder::new().with_dictionary_tracker(&mut dictionaries);
    encoder.schema_to_fb(schema).finished_data().to_vec()
}

pub(crate) fn decode_schema(bytes: &[u8]) -> Result<Schema> {
    let schema = ipc::root_as_schema(bytes).map_err(|_| Error::damaged(UNREADABLE))?;
    ensure(
        schema.fields().is_some() && schema.endianness() == ipc::Endianness::Little,
        UNREADABLE,
    )?;
    schema.fields().into_iter().flatten().try_for_each(check)?;
    Ok(fb_to_schema(schema))
}

/// Stores the types of some columns as a schema whose fields are named by id.
pub(crate) fn encode_types(types: &BTreeMap<ColumnId, DataType>) -> Vec<u8> {
    let field = |(id, of): (&ColumnId, &DataType)| Field::new(id.to_string(), of.clone(), true);
    encode_schema(&Schema::new(types.iter().map(field).collect::<Vec<_>>()))
}

pub(crate) fn decode_types<T: FromIterator<(ColumnId, DataType)>>(bytes: &[u8]) -> Result<T> {
    let schema = decode_schema(bytes)?;
    let fields = schema.fields().iter();
    Ok(fields
        .filter_map(|field| Some((field.name().parse().ok()?, field.data_type().clone())))
        .collect())
}

/// The type of each of a segment's columns.
pub(crate) type Types = hashbrown::HashMap<ColumnId, DataType>;

/// The types that were decoded last. A table's segments mostly have the same, and decoding those of
/// a wide table is most of the work of opening one.
#[derive(Debug, Default)]
pub(crate) struct TypesCache(Mutex<Option<(Vec<u8>, Arc<Types>)>>);

impl TypesCache {
    pub fn decode(&self, bytes: Vec<u8>) -> Result<Arc<Types>> {
        if let Some((known, types)) = &*self.0.lock()
            && *known == bytes
        {
            return Ok(Arc::clone(types));
        }
        let types = Arc::new(decode_types(&bytes)?);
        *self.0.lock() = Some((bytes, Arc::clone(&types)));
        Ok(types)
    }
}

/// Arrow verifies the flatbuffer, but panics on a well-formed one that describes no valid type.
fn check(field: ipc::Field) -> Result<()> {
    let kind = field.type_type();
    if kind.variant_name().is_none() {
        return Err(needs_upgrade(&format!("Arrow type number {}", kind.0)));
    }
    let keyed = (field.dictionary()).is_none_or(|keys| keys.indexType().is_some_and(is_integer));
    ensure(keyed && is_valid(field) == Some(true), UNREADABLE)?;
    field.children().into_iter().flatten().try_for_each(check)
}

fn is_integer(int: ipc::Int) -> bool {
    matches!(int.bitWidth(), 8 | 16 | 32 | 64)
}

fn is_valid(field: ipc::Field) -> Option<bool> {
    let children = field.children().map_or(0, |children| children.len());
    let child = |at| Some(field.children().filter(|_| at < children)?.get(at));
    let known = |name: Option<&str>| name.is_some();
    Some(match field.type_type() {
        Type::NONE => false,
        Type::Int => is_integer(field.type_as_int()?),
        Type::FloatingPoint => known(field.type_as_floating_point()?.precision().variant_name()),
        Type::Date => known(field.type_as_date()?.unit().variant_name()),
        Type::Timestamp => known(field.type_as_timestamp()?.unit().variant_name()),
        Type::Interval => known(field.type_as_interval()?.unit().variant_name()),
        Type::Duration => known(field.type_as_duration()?.unit().variant_name()),
        Type::Time => {
            let time = field.type_as_time()?;
            matches!(
                (time.bitWidth(), time.unit()),
                (32, TimeUnit::SECOND | TimeUnit::MILLISECOND)
                    | (64, TimeUnit::MICROSECOND | TimeUnit::NANOSECOND)
            )
        }
        Type::Decimal => {
            let decimal = field.type_as_decimal()?;
            u8::try_from(decimal.precision()).is_ok()
                && i8::try_from(decimal.scale()).is_ok()
                && matches!(decimal.bitWidth(), 32 | 64 | 128 | 256)
        }
        Type::FixedSizeBinary => field.type_as_fixed_size_binary()?.byteWidth() >= 0,
        Type::FixedSizeList => children == 1 && field.type_as_fixed_size_list()?.listSize() >= 0,
        Type::List | Type::LargeList | Type::ListView | Type::LargeListView => children == 1,
        Type::Map => {
            let entries = field.type_as_map().and(child(0))?;
            children == 1 && entries.type_type() == Type::Struct_ && entries.children()?.len() == 2
        }
        Type::RunEndEncoded => {
            let ends = child(0)?.type_as_int()?;
            children == 2 && ends.is_signed() && ends.bitWidth() > 8
        }
        Type::Union => {
            let union = field.type_as_union()?;
            let mut ids: Vec<_> = match union.typeIds() {
                Some(ids) => ids.iter().collect(),
                None => (0..children as i32).collect(),
            };
            let fits = ids.len() == children && ids.iter().all(|id| (0..128).contains(id));
            ids.sort_unstable();
            ids.dedup();
            fits && ids.len() == children && known(union.mode().variant_name())
        }
        _ => true,
    })
}
