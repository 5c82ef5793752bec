//! What a client sends to the scheduler: pinned tables, and requests to render.

use std::sync::Arc;

use ballista_core::serde::BallistaLogicalExtensionCodec;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::TableProvider;
use datafusion::common::{Result, TableReference};
use datafusion::datasource::file_format::FileFormatFactory;
use datafusion::execution::TaskContext;
use datafusion::logical_expr::{Extension, LogicalPlan};
use datafusion_proto::logical_plan::LogicalExtensionCodec;
use prost::Message;
use rodent_provider::distributed::{PinnedTable, RenderJob};

use super::{decode, strip_tag, write_tagged};
use crate::render::{Render, Source};

#[derive(Debug, Default)]
pub struct LogicalCodec(BallistaLogicalExtensionCodec);

#[derive(Message)]
struct RenderProto {
    #[prost(bytes = "vec", tag = "1")]
    job: Vec<u8>,
    /// Empty if the rows are those of the node's input.
    #[prost(bytes = "vec", repeated, tag = "2")]
    shares: Vec<Vec<u8>>,
}

impl LogicalExtensionCodec for LogicalCodec {
    fn try_encode(&self, node: &Extension, buffer: &mut Vec<u8>) -> Result<()> {
        let Some(render) = node.node.as_any().downcast_ref::<Render>() else {
            return self.0.try_encode(node, buffer);
        };
        let proto = RenderProto {
            job: render.job().encode(),
            shares: match render.source() {
                Source::Query(_) => Vec::new(),
                Source::Stored(shares) => shares.to_vec(),
            },
        };
        write_tagged(&proto.encode_to_vec(), buffer);
        Ok(())
    }

    fn try_decode(
        &self,
        buffer: &[u8],
        inputs: &[LogicalPlan],
        context: &TaskContext,
    ) -> Result<Extension> {
        let Some(body) = strip_tag(buffer)? else {
            return self.0.try_decode(buffer, inputs, context);
        };
        let proto: RenderProto = decode(body)?;
        let source = match inputs.first() {
            Some(query) => Source::Query(Arc::new(query.clone())),
            None => Source::Stored(proto.shares.into()),
        };
        let node = Arc::new(Render::new(RenderJob::decode(&proto.job)?, source));
        Ok(Extension { node })
    }

    fn try_encode_table_provider(
        &self,
        name: &TableReference,
        table: Arc<dyn TableProvider>,
        buffer: &mut Vec<u8>,
    ) -> Result<()> {
        let Some(pinned) = table.downcast_ref::<PinnedTable>() else {
            return self.0.try_encode_table_provider(name, table, buffer);
        };
        write_tagged(&pinned.encode(), buffer);
        Ok(())
    }

    fn try_decode_table_provider(
        &self,
        buffer: &[u8],
        name: &TableReference,
        schema: SchemaRef,
        context: &TaskContext,
    ) -> Result<Arc<dyn TableProvider>> {
        match strip_tag(buffer)? {
            Some(body) => Ok(Arc::new(PinnedTable::decode(body, schema)?)),
            None => (self.0).try_decode_table_provider(buffer, name, schema, context),
        }
    }

    fn try_encode_file_format(
        &self,
        buffer: &mut Vec<u8>,
        format: Arc<dyn FileFormatFactory>,
    ) -> Result<()> {
        self.0.try_encode_file_format(buffer, format)
    }

    fn try_decode_file_format(
        &self,
        buffer: &[u8],
        context: &TaskContext,
    ) -> Result<Arc<dyn FileFormatFactory>> {
        self.0.try_decode_file_format(buffer, context)
    }
}
