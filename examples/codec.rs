//! An application's own codec: DNA at two bits a base.
//!
//! `cargo run -p rodent-examples --example codec`

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, StringArray};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::DataType;
use datafusion::error::Result;
use datafusion::prelude::SessionContext;
use rodent_provider::{Codec, CodecError, Plugin};

const BASES: &[u8; 4] = b"ACGT";
const LENGTH: usize = 32;

/// Stores each sequence of 32 bases as one `u64`.
#[derive(Debug)]
struct TwoBit;

impl Codec for TwoBit {
    fn name(&self) -> &str {
        "two_bit"
    }

    fn encode(&self, values: &dyn Array) -> Result<Vec<u8>, CodecError> {
        let pack = |text: &str| {
            text.bytes().try_fold(0u64, |bits, base| {
                Some(bits << 2 | BASES.iter().position(|&known| known == base)? as u64)
            })
        };
        let mut bytes = Vec::new();
        for sequence in cast(values, &DataType::Utf8)?.as_string::<i32>() {
            let bits = sequence.filter(|text| text.len() == LENGTH).and_then(pack);
            let bits = bits.ok_or_else(|| {
                CodecError::Unsupported(format!(
                    "two_bit takes {LENGTH} of A, C, G and T, not {sequence:?}"
                ))
            })?;
            bytes.extend(bits.to_le_bytes());
        }
        Ok(bytes)
    }

    fn decode(
        &self,
        bytes: &[u8],
        data_type: &DataType,
        _rows: usize,
    ) -> Result<ArrayRef, CodecError> {
        let unpack = |bits: u64| {
            (0..LENGTH)
                .rev()
                .map(|at| char::from(BASES[(bits >> (2 * at) & 3) as usize]))
                .collect::<String>()
        };
        let sequences = StringArray::from_iter_values(
            bytes
                .as_chunks()
                .0
                .iter()
                .map(|bits| unpack(u64::from_le_bytes(*bits))),
        );
        Ok(cast(&sequences, data_type)?)
    }
}

#[tokio::main]
async fn main() -> Result<()> {
    let folder = tempfile::tempdir()?;
    let location = folder.path().display().to_string().replace('\'', "''");
    let ctx = SessionContext::new();
    Plugin::new().with_codec(Arc::new(TwoBit)).install(&ctx)?;

    let reads = "SELECT translate(md5(CAST(value AS VARCHAR)), '0123456789abcdef', repeat('ACGT', 4)) AS bases FROM range(10000)";
    let layout = "compress[two_bit][bases](T)";
    ctx.sql(&format!(
        "COPY ({reads}) TO '{location}' STORED AS RODENT OPTIONS ('rodent.layout' '{layout}')"
    ))
    .await?
    .collect()
    .await?;
    ctx.sql(&format!(
        "CREATE EXTERNAL TABLE reads STORED AS RODENT LOCATION '{location}'"
    ))
    .await?;

    assert_eq!(
        ctx.sql(&format!("SELECT bases FROM reads INTERSECT {reads}"))
            .await?
            .count()
            .await?,
        10_000
    );
    ctx.sql("SELECT name, codecs, bytes FROM rodent_columns('reads')")
        .await?
        .show()
        .await
}

#[test]
fn runs() -> Result<()> {
    main()
}
