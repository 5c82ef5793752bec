//! Applications' codecs, and errors that name what is wrong.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, NullArray, UInt8Array};
use arrow::buffer::BooleanBuffer;
use arrow::datatypes::{DataType, UInt8Type};
use bytes::Bytes;

use crate::codec::limits::{MAX_ROWS, MAX_TYPE_DEPTH};
use crate::codec::{Codec, CodecError, Decoder, Encoder, Recipe, Registry, describe};

/// Inverts bytes. With `lossy`, it forgets the last.
#[derive(Debug)]
struct Invert {
    name: &'static str,
    lossy: bool,
}

impl Codec for Invert {
    fn name(&self) -> &str {
        self.name
    }

    fn encode(&self, values: &dyn Array) -> Result<Vec<u8>, CodecError> {
        Ok(values
            .as_primitive::<UInt8Type>()
            .values()
            .iter()
            .map(|byte| !byte)
            .collect())
    }

    fn decode(&self, bytes: &[u8], _: &DataType, rows: usize) -> Result<ArrayRef, CodecError> {
        let kept = &bytes[..rows - usize::from(self.lossy)];
        Ok(Arc::new(UInt8Array::from_iter_values(
            kept.iter().map(|byte| !byte),
        )))
    }
}

fn with_invert(lossy: bool) -> Registry {
    let mut registry = Registry::default();
    registry
        .register(Arc::new(Invert {
            name: "invert",
            lossy,
        }))
        .unwrap();
    registry
}

fn encode(values: &dyn Array, recipe: &Recipe) -> Result<Bytes, CodecError> {
    let mut out = Vec::new();
    Encoder::train(values.data_type(), recipe, &[], &with_invert(false))?
        .encode(values, &mut out)?;
    Ok(out.into())
}

#[test]
fn a_registered_codec_is_used_checked_and_missed() {
    let values = UInt8Array::from(vec![1, 1, 2, 3]);
    for (folded, codecs) in [(false, "invert"), (true, "rle(invert)")] {
        let chunk = encode(&values, &Recipe::named("Invert").with_folded(folded)).unwrap();
        assert_eq!(describe(&chunk).unwrap(), codecs);
        let mask = BooleanBuffer::from(vec![false, true, false, true]);
        let decode = |registry| {
            Decoder::new(&DataType::UInt8, Bytes::new(), &registry)?.decode(&chunk, 4, Some(&mask))
        };
        assert_eq!(
            decode(with_invert(false)).unwrap().as_ref(),
            &UInt8Array::from(vec![1, 3]) as &dyn Array
        );
        assert!(
            decode(with_invert(true))
                .unwrap_err()
                .to_string()
                .contains("codec `invert` returned")
        );
        assert!(
            decode(Registry::default())
                .unwrap_err()
                .to_string()
                .starts_with("unknown codec `invert`")
        );
    }
}

#[test]
fn bad_names_are_refused() {
    let mut registry = with_invert(false);
    for name in ["", "two words", "ZSTD", "dictionary", "invert"] {
        assert!(
            registry
                .register(Arc::new(Invert { name, lossy: false }))
                .is_err(),
            "{name}"
        );
    }
    assert_eq!(registry.names().last().unwrap(), "invert");
    assert!(matches!(
        registry.check("snappy", &DataType::Utf8),
        Err(CodecError::Unknown(_))
    ));
    assert!(matches!(
        registry.check("alp", &DataType::Utf8),
        Err(CodecError::Unsupported(_))
    ));
    assert!(
        registry
            .check("alp", &DataType::new_list(DataType::Float32, true))
            .is_ok()
    );
    assert!(
        describe(&[1, 200])
            .unwrap_err()
            .to_string()
            .starts_with("unknown codec id 200")
    );
}

#[test]
fn limits_are_kept() {
    let auto = Recipe::auto();
    assert!(encode(&NullArray::new(MAX_ROWS), &auto).is_ok());
    assert!(matches!(
        encode(&NullArray::new(MAX_ROWS + 1), &auto),
        Err(CodecError::Limit(_))
    ));
    let nested = |depth| {
        let data_type = (0..depth).fold(DataType::Utf8, |item, _| {
            DataType::new_fixed_size_list(item, 1, true)
        });
        arrow::array::new_null_array(&data_type, 2)
    };
    let deepest = nested(MAX_TYPE_DEPTH);
    let decoder = Decoder::new(deepest.data_type(), Bytes::new(), &Registry::default()).unwrap();
    assert_eq!(
        &decoder
            .decode(&encode(&deepest, &auto).unwrap(), 2, None)
            .unwrap(),
        &deepest
    );
    assert!(matches!(
        encode(&nested(MAX_TYPE_DEPTH + 1), &auto),
        Err(CodecError::Limit(_))
    ));
}
