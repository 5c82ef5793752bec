//! What the scheduler sends to executors: scans of shares, and rendering.

use std::sync::Arc;

use ballista_core::serde::BallistaPhysicalExtensionCodec;
use datafusion::arrow::datatypes::Schema;
use datafusion::common::Result;
use datafusion::execution::TaskContext;
use datafusion::physical_plan::ExecutionPlan;
use datafusion_proto::physical_plan::from_proto::parse_physical_expr;
use datafusion_proto::physical_plan::{PhysicalExtensionCodec, PhysicalProtoConverterExtension};
use datafusion_proto::protobuf;
use prost::Message;
use rodent_provider::distributed::{RenderJob, SharedScanExec};

use super::{decode, malformed, strip_tag, write_tagged};
use crate::render::{Input, RenderExec};

#[derive(Debug, Default)]
pub struct PhysicalCodec(BallistaPhysicalExtensionCodec);

#[derive(Message)]
struct OperatorProto {
    #[prost(oneof = "Operator", tags = "1, 2, 3")]
    operator: Option<Operator>,
}

#[derive(prost::Oneof)]
enum Operator {
    #[prost(message, tag = "1")]
    Scan(ScanProto),
    #[prost(bytes = "vec", tag = "2")]
    RenderRows(Vec<u8>),
    #[prost(bytes = "vec", tag = "3")]
    RenderStored(Vec<u8>),
}

#[derive(Message)]
struct ScanProto {
    #[prost(bytes = "vec", tag = "1")]
    scan: Vec<u8>,
    #[prost(message, required, tag = "2")]
    schema: protobuf::Schema,
    #[prost(message, repeated, tag = "3")]
    predicates: Vec<protobuf::PhysicalExprNode>,
}

impl PhysicalCodec {
    fn encode_scan(
        &self,
        scan: &SharedScanExec,
        converter: &dyn PhysicalProtoConverterExtension,
    ) -> Result<ScanProto> {
        let (predicates, schema) = scan.predicates();
        let encode = |predicate| converter.physical_expr_to_proto(predicate, self);
        Ok(ScanProto {
            scan: scan.encode(),
            schema: schema.as_ref().try_into()?,
            predicates: predicates.iter().map(encode).collect::<Result<_>>()?,
        })
    }

    fn decode_scan(
        &self,
        proto: &ScanProto,
        shares: Arc<dyn ExecutionPlan>,
        context: &TaskContext,
    ) -> Result<SharedScanExec> {
        let schema = Arc::new(Schema::try_from(&proto.schema)?);
        let parse = |predicate| parse_physical_expr(predicate, context, &schema, self);
        let predicates: Vec<_> = proto.predicates.iter().map(parse).collect::<Result<_>>()?;
        SharedScanExec::decode(&proto.scan, (&predicates, schema), shares, context)
    }
}

impl PhysicalExtensionCodec for PhysicalCodec {
    fn try_encode(
        &self,
        node: Arc<dyn ExecutionPlan>,
        buffer: &mut Vec<u8>,
        converter: &dyn PhysicalProtoConverterExtension,
    ) -> Result<()> {
        let operator = if let Some(scan) = node.downcast_ref::<SharedScanExec>() {
            Operator::Scan(self.encode_scan(scan, converter)?)
        } else if let Some(render) = node.downcast_ref::<RenderExec>() {
            match render.input() {
                Input::Stored => Operator::RenderStored(render.job().encode()),
                _ => Operator::RenderRows(render.job().encode()),
            }
        } else {
            return self.0.try_encode(node, buffer, converter);
        };
        let operator = Some(operator);
        write_tagged(&OperatorProto { operator }.encode_to_vec(), buffer);
        Ok(())
    }

    fn try_decode(
        &self,
        buffer: &[u8],
        inputs: &[Arc<dyn ExecutionPlan>],
        context: &TaskContext,
        converter: &dyn PhysicalProtoConverterExtension,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let Some(body) = strip_tag(buffer)? else {
            return self.0.try_decode(buffer, inputs, context, converter);
        };
        let (Some(operator), [child]) = (decode::<OperatorProto>(body)?.operator, inputs) else {
            return Err(malformed("an operator or its input is missing"));
        };
        // The scheduler has already merged and sorted the input where that was required, so
        // `Input::SinglePartition` need not be told apart here.
        let (job, input) = match operator {
            Operator::Scan(scan) => {
                return Ok(Arc::new(self.decode_scan(&scan, child.clone(), context)?));
            }
            Operator::RenderRows(job) => (job, Input::Partitioned),
            Operator::RenderStored(job) => (job, Input::Stored),
        };
        let job = Arc::new(RenderJob::decode(&job)?);
        Ok(Arc::new(RenderExec::new(job, input, child.clone())))
    }
}
