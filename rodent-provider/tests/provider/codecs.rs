//! Codecs that an application registers.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, Int64Array};
use arrow::datatypes::{DataType, Int64Type};
use datafusion::prelude::SessionContext;
use object_store::memory::InMemory;
use rodent_provider::{Codec, CodecError, Plugin};

use crate::session::Session;

/// Integers as decimal text.
#[derive(Debug)]
struct Digits;

impl Codec for Digits {
    fn name(&self) -> &str {
        "digits"
    }

    fn encode(&self, values: &dyn Array) -> Result<Vec<u8>, CodecError> {
        let values = values
            .as_primitive_opt::<Int64Type>()
            .ok_or_else(|| CodecError::Unsupported("digits takes BIGINT".into()))?;
        Ok(values
            .iter()
            .map(|value| value.map_or(",".to_owned(), |value| format!("{value},")))
            .collect::<String>()
            .into_bytes())
    }

    fn decode(&self, bytes: &[u8], _: &DataType, rows: usize) -> Result<ArrayRef, CodecError> {
        Ok(Arc::new(
            String::from_utf8_lossy(bytes)
                .split(',')
                .take(rows)
                .map(|text| text.parse().ok())
                .collect::<Int64Array>(),
        ))
    }
}

#[tokio::test]
async fn a_registered_codec_is_used_and_a_missing_one_is_named() {
    let with = Session::of(
        SessionContext::new(),
        Arc::new(InMemory::new()),
        Plugin::new().with_codec(Arc::new(Digits)),
    );
    with.create(
        "t",
        "SELECT nullif(value, 3) AS a, value AS b FROM range(10)",
        "compress[digits][a](T)",
        4,
    )
    .await;
    assert_eq!(
        with.rows("SELECT sum(a + 0) FROM t WHERE a > 1").await,
        ["41"]
    );
    assert!(
        with.rows("SELECT codecs FROM rodent_columns('t') WHERE name = 'a'")
            .await[0]
            .contains("digits")
    );
    let wrong_type = "COPY (SELECT 'x' AS a) TO 'memory:///u' STORED AS RODENT OPTIONS ('rodent.layout' 'compress[digits](T)')";
    assert!(with.error(wrong_type).await.contains("digits takes BIGINT"));

    let without = Session::on(Arc::clone(&with.store));
    without.register("t").await;
    assert_eq!(without.rows("SELECT sum(b + 0) FROM t").await, ["45"]);
    for statement in ["SELECT a FROM t", "INSERT INTO t VALUES (1, 1)"] {
        assert!(
            without.error(statement).await.contains("`digits`"),
            "{statement}"
        );
    }
}
