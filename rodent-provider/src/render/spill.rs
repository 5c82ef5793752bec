//! Batches in a temporary file of DataFusion's.
//!
//! They are packed with the table format's cheapest codecs. That takes less time than the kernel
//! would spend on the bytes saved, and a fraction of the disk.

use std::io::BufWriter;
use std::sync::{Arc, LazyLock};

use arrow::array::{AsArray, LargeBinaryArray, RecordBatch};
use arrow::buffer::OffsetBuffer;
use arrow::datatypes::{DataType, Field, FieldRef, Schema, SchemaRef};
use arrow::ipc::writer::StreamWriter;
use bytes::Bytes;
use datafusion::common::Result;
use datafusion::execution::runtime_env::RuntimeEnv;
use datafusion::execution::spill_file::{SpillFile, SpillWriter};
use datafusion::physical_plan::SpillManager;
use datafusion::physical_plan::metrics::{ExecutionPlanMetricsSet, SpillMetrics};
use futures::StreamExt;
use parking_lot::Mutex;
use rodent_format::codec::{Decoder, Encoder, Recipe, Registry};

use crate::batch::{Batches, batch};
use crate::error::Lift;

/// A packed batch has a row for its count of rows, and then one for each of its columns.
static PACKED: LazyLock<SchemaRef> = LazyLock::new(|| {
    let field = Field::new("chunks", DataType::LargeBinary, false);
    Arc::new(Schema::new(vec![field]))
});

pub struct Spiller {
    spilled: Spilled,
    encoders: Vec<Encoder>,
    /// The lock only makes it `Sync`.
    stream: Mutex<StreamWriter<BufWriter<Box<dyn SpillWriter>>>>,
}

/// The file is deleted when this and its streams are dropped.
pub struct Spilled {
    runtime: Arc<RuntimeEnv>,
    file: Arc<dyn SpillFile>,
    schema: SchemaRef,
}

impl Spiller {
    pub fn new(runtime: &Arc<RuntimeEnv>, schema: SchemaRef) -> Result<Self> {
        let encoder = |field: &FieldRef| {
            let recipe = match field.data_type().is_primitive() {
                true => Recipe::named("for"),
                false => Recipe::plain(),
            };
            Encoder::train(field.data_type(), &recipe, &[], &Registry::default()).lift()
        };
        let file = runtime.disk_manager.create_tmp_file("rendering a layout")?;
        Ok(Self {
            encoders: schema.fields().iter().map(encoder).collect::<Result<_>>()?,
            stream: StreamWriter::try_new_buffered(file.open_writer()?, &PACKED)?.into(),
            spilled: Spilled {
                runtime: Arc::clone(runtime),
                file,
                schema,
            },
        })
    }

    pub fn push(&mut self, rows: &RecordBatch) -> Result<()> {
        let mut bytes = rows.num_rows().to_le_bytes().to_vec();
        let mut ends = vec![0, bytes.len() as i64];
        for (encoder, column) in self.encoders.iter().zip(rows.columns()) {
            encoder.encode(column, &mut bytes).lift()?;
            ends.push(bytes.len() as i64);
        }
        let chunks = LargeBinaryArray::try_new(OffsetBuffer::new(ends.into()), bytes.into(), None)?;
        let packed = RecordBatch::try_new(Arc::clone(&PACKED), vec![Arc::new(chunks)])?;
        Ok(self.stream.get_mut().write(&packed)?)
    }

    pub fn finish(self) -> Result<Spilled> {
        let buffered = self.stream.into_inner().into_inner()?;
        let mut file = buffered.into_inner().map_err(std::io::Error::from)?;
        file.finish()?;
        Ok(self.spilled)
    }
}

impl Spilled {
    pub fn read(&self) -> Result<Batches> {
        let decoder = |field: &FieldRef| {
            Decoder::new(field.data_type(), Bytes::new(), &Registry::default()).lift()
        };
        let schema = Arc::clone(&self.schema);
        let decoders = schema.fields().iter().map(decoder);
        let decoders = decoders.collect::<Result<Vec<_>>>()?;
        let unpack = move |packed: Result<RecordBatch>| {
            let packed = packed?;
            let chunks = packed.column(0).as_binary::<i64>();
            let rows = usize::from_le_bytes(chunks.value(0).try_into().expect("it was a `usize`"));
            let column = |(at, decoder): (usize, &Decoder)| {
                // A copy, lest a column's strings keep the others' bytes in memory.
                let chunk = Bytes::copy_from_slice(chunks.value(at + 1));
                decoder.decode(&chunk, rows, None).lift()
            };
            let columns = decoders.iter().enumerate().map(column);
            batch(&schema, columns.collect::<Result<_>>()?, rows)
        };
        let metrics = SpillMetrics::new(&ExecutionPlanMetricsSet::new(), 0);
        let spills = SpillManager::new(Arc::clone(&self.runtime), metrics, Arc::clone(&PACKED));
        let packed = spills.read_spill_as_stream_unbuffered(Arc::clone(&self.file), None)?;
        Ok(packed.map(unpack).boxed())
    }
}
