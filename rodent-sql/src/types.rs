//! The types of columns, read and written: DataFusion's, Arrow's text in quotes, and `GEOMETRY`.

use std::collections::HashMap;

use arrow::datatypes::{DataType, Field};
use datafusion::common::{DFSchema, Result, not_impl_err, plan_datafusion_err};
use datafusion::execution::SessionState;
use datafusion::logical_expr::ExprSchemable;
use serde_json::{Value as Json, json};
use sqlparser::ast::{Expr, ExprWithAlias, Value};
use sqlparser::parser::Parser;
use sqlparser::tokenizer::Token;

use crate::depth::check_type_text;
use crate::names::quoted;
use crate::syntax::{cast, parse_word};

const EXTENSION_NAME: &str = "ARROW:extension:name";
const EXTENSION_METADATA: &str = "ARROW:extension:metadata";
const WKB: &str = "geoarrow.wkb";

pub enum ColumnType {
    Arrow(DataType),
    Geometry { crs: Option<String> },
}

impl ColumnType {
    pub fn parse(state: &SessionState, parser: &mut Parser) -> Result<Self> {
        if parse_word(parser, "GEOMETRY") {
            return parse_crs(parser).map(|crs| Self::Geometry { crs });
        }
        if let Token::SingleQuotedString(text) = parser.peek_token().token {
            parser.advance_token();
            check_type_text(&text)?;
            return rodent_schema::parse_arrow_type(&text)
                .map(Self::Arrow)
                .map_err(|error| {
                    plan_datafusion_err!("{} is not one of Arrow's types: {error}", quoted(&text))
                });
        }
        // Planning a cast is the only public way to DataFusion's meaning of a type.
        let expr = cast(Expr::value(Value::Null), parser.parse_data_type()?);
        let (cast, no_columns) = (ExprWithAlias { expr, alias: None }, DFSchema::empty());
        let planned = state.create_logical_expr_from_sql_expr(cast, &no_columns)?;
        planned.get_type(&no_columns).map(Self::Arrow)
    }

    pub fn of(field: &Field) -> Self {
        if field.extension_type_name() != Some(WKB) {
            return Self::Arrow(field.data_type().clone());
        }
        let metadata = field.extension_type_metadata().unwrap_or_default();
        let metadata: Json = serde_json::from_str(metadata).unwrap_or_default();
        let crs = match &metadata["crs"] {
            Json::Null => None,
            Json::String(code) => Some(code.clone()),
            projjson => Some(projjson.to_string()),
        };
        Self::Geometry { crs }
    }

    /// A nullable field of this type.
    pub fn into_field(self, name: &str) -> Field {
        let crs = match self {
            Self::Arrow(data_type) => return Field::new(name, data_type, true),
            Self::Geometry { crs } => crs,
        };
        let metadata = crs.map_or(json!({}), |crs| match serde_json::from_str(&crs) {
            Ok(projjson @ Json::Object(_)) => json!({ "crs": projjson }),
            _ => json!({ "crs": crs }),
        });
        Field::new(name, DataType::Binary, true).with_metadata(HashMap::from([
            (EXTENSION_NAME.to_owned(), WKB.to_owned()),
            (EXTENSION_METADATA.to_owned(), metadata.to_string()),
        ]))
    }

    pub fn to_sql(&self) -> String {
        match self {
            Self::Arrow(data_type) => rodent_schema::sql_type(data_type),
            Self::Geometry { crs: None } => "GEOMETRY".to_owned(),
            Self::Geometry { crs: Some(crs) } => format!("GEOMETRY({})", quoted(crs)),
        }
    }
}

/// Reads `(4326)` or `('OGC:CRS84')`, if it is there.
fn parse_crs(parser: &mut Parser) -> Result<Option<String>> {
    if !parser.consume_token(&Token::LParen) {
        return Ok(None);
    }
    let crs = match parser.peek_token().token {
        Token::Word(shape) => {
            return not_impl_err!(
                "a geometry column cannot be limited to {shape}; write GEOMETRY or GEOMETRY(4326)"
            );
        }
        Token::SingleQuotedString(_) => Some(parser.parse_literal_string()?),
        // PostGIS numbers an unknown system 0.
        _ => Some(parser.parse_literal_uint()?)
            .filter(|&srid| srid != 0)
            .map(|srid| format!("EPSG:{srid}")),
    };
    parser.expect_token(&Token::RParen)?;
    Ok(crs)
}
