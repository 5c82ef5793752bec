//! Writes structs, lists and maps as JSON text, for CSV, which has no other way to hold them.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, Float64Array, LargeStringBuilder};
use arrow::datatypes::{DataType, Field, FieldRef, Float64Type};
use arrow::error::ArrowError;
use arrow::json::writer::{Encoder, EncoderFactory, EncoderOptions, NullableEncoder, make_encoder};
use arrow::util::display::{ArrayFormatter, FormatOptions};
use datafusion::common::Result;

/// The JSON of each of `values`, as `LargeUtf8`.
pub fn json_text(values: &ArrayRef) -> Result<ArrayRef> {
    let field = Arc::new(Field::new("", values.data_type().clone(), true));
    let options = EncoderOptions::default()
        .with_explicit_nulls(true)
        .with_encoder_factory(Arc::new(MissingEncoders));
    let mut encoder = make_encoder(&field, values, &options)?;
    let (mut texts, mut json) = (LargeStringBuilder::new(), Vec::new());
    for row in 0..values.len() {
        json.clear();
        encode_or_null(&mut encoder, row, &mut json);
        texts.append_option((!encoder.is_null(row)).then(|| String::from_utf8_lossy(&json)));
    }
    Ok(Arc::new(texts.finish()))
}

fn encode_or_null(encoder: &mut NullableEncoder, row: usize, out: &mut Vec<u8>) {
    match encoder.is_null(row) {
        true => out.extend(b"null"),
        false => encoder.encode(row, out),
    }
}

/// Encodes what Arrow's JSON writer would lose or refuse: it writes NaN and the infinities as null,
/// takes only maps whose keys are text, and knows neither unions nor geometries.
#[derive(Debug)]
struct MissingEncoders;

struct FnEncoder<F>(F);

impl<F: FnMut(usize, &mut Vec<u8>)> Encoder for FnEncoder<F> {
    fn encode(&mut self, row: usize, out: &mut Vec<u8>) {
        self.0(row, out);
    }
}

impl EncoderFactory for MissingEncoders {
    fn make_default_encoder<'a>(
        &self,
        field: &'a FieldRef,
        array: &'a dyn Array,
        options: &'a EncoderOptions,
    ) -> Result<Option<NullableEncoder<'a>>, ArrowError> {
        let encoder = match array.data_type() {
            DataType::Map(..) => map_encoder(field, array, options)?,
            DataType::Union(..) => display_encoder(array)?,
            _ if rodent_geo::is_geometry(field) => wkt_encoder(array)?,
            float if float.is_floating() => float_encoder(field, array)?,
            _ => return Ok(None),
        };
        Ok(Some(NullableEncoder::new(encoder, array.logical_nulls())))
    }
}

type Boxed<'a> = Result<Box<dyn Encoder + 'a>, ArrowError>;

/// Spells the floats that JSON lacks as Python does, which the loader reads back.
fn float_encoder<'a>(field: &'a FieldRef, array: &'a dyn Array) -> Boxed<'a> {
    static PLAIN: std::sync::LazyLock<EncoderOptions> = std::sync::LazyLock::new(Default::default);
    let mut finite = make_encoder(field, array, &PLAIN)?;
    let widened = arrow::compute::cast(array, &DataType::Float64)?;
    let values: Float64Array = widened.as_primitive::<Float64Type>().clone();
    Ok(Box::new(FnEncoder(
        move |row, out: &mut Vec<u8>| match values.value(row) {
            f64::INFINITY => out.extend(b"Infinity"),
            f64::NEG_INFINITY => out.extend(b"-Infinity"),
            value if value.is_nan() => out.extend(b"NaN"),
            _ => finite.encode(row, out),
        },
    )))
}

fn string_encoder<'a>(text: impl Fn(usize) -> String + 'a) -> Boxed<'a> {
    Ok(Box::new(FnEncoder(move |row, out: &mut Vec<u8>| {
        out.extend(serde_json::Value::from(text(row)).to_string().bytes());
    })))
}

/// Writes each value as a string of what the table format shows.
fn display_encoder(array: &dyn Array) -> Boxed<'_> {
    let formatter = ArrayFormatter::try_new(array, &FormatOptions::new())?;
    string_encoder(move |row| formatter.value(row).to_string())
}

fn wkt_encoder(array: &dyn Array) -> Boxed<'_> {
    match rodent_geo::wkb_to_wkt(array) {
        Ok(texts) => string_encoder(move |row| texts.as_string::<i32>().value(row).into()),
        Err(_) => display_encoder(array),
    }
}

/// Writes a map as an object. A key that is not a JSON string is put in one.
fn map_encoder<'a>(
    field: &'a FieldRef,
    array: &'a dyn Array,
    options: &'a EncoderOptions,
) -> Boxed<'a> {
    let map = array.as_map();
    let mut keys = make_encoder(field, map.keys(), options)?;
    let mut values = make_encoder(field, map.values(), options)?;
    Ok(Box::new(FnEncoder(move |row: usize, out: &mut Vec<u8>| {
        let entries = map.value_offsets()[row] as usize..map.value_offsets()[row + 1] as usize;
        out.push(b'{');
        for entry in entries.clone() {
            if entry > entries.start {
                out.push(b',');
            }
            let start = out.len();
            keys.encode(entry, out);
            if out[start] != b'"' {
                let key = serde_json::Value::from(String::from_utf8_lossy(&out.split_off(start)));
                out.extend(key.to_string().bytes());
            }
            out.push(b':');
            encode_or_null(&mut values, entry, out);
        }
        out.push(b'}');
    })))
}
