//! Kinds of query over the data sets to which the cost model's constants were not fitted.
//!
//! Do not tune the model on these. They are its test.

use super::workloads::Kind;

pub const CUSTOMER: Kind = |draw| format!(r#"SELECT * FROM t WHERE "CustomerID" = {}"#, draw.key());
pub const MONTHS_SALES: Kind = |draw| {
    let month = draw.below(12);
    format!(
        r#"SELECT "Country", sum("Quantity" * "UnitPrice") FROM t
           WHERE "InvoiceDate" >= '2011-{month:02}-01' AND "InvoiceDate" < '2011-{:02}-01' GROUP BY 1"#,
        month + 1
    )
};
pub const BULK_ORDERS: Kind = |draw| {
    format!(
        r#"SELECT "InvoiceNo", "StockCode", "Quantity" FROM t WHERE "Quantity" > {}"#,
        50 + draw.below(200)
    )
};
pub const HEARTS: Kind =
    |_| r#"SELECT count(*) FROM t WHERE "Description" LIKE '%HEART%'"#.to_owned();

pub const CONNECTION: Kind = |draw| format!("SELECT * FROM t WHERE uid = '{}'", draw.key());
pub const MINUTE: Kind = |draw| {
    let minute = 15 + draw.below(18);
    format!(
        "SELECT log_type, id_orig_h, id_resp_h FROM t \
         WHERE ts >= '2018-03-24T17:{minute}:00Z' AND ts < '2018-03-24T17:{}:00Z'",
        minute + 1
    )
};
pub const LOOKUPS: Kind =
    |_| "SELECT query, count(*) FROM t WHERE log_type = 'dns' GROUP BY 1".to_owned();

pub const SERVICE: Kind = |draw| format!("SELECT * FROM t WHERE service = '{}'", draw.key());
pub const SENSITIVE: Kind =
    |_| "SELECT service, shape_name FROM t WHERE traits.sensitive".to_owned();
pub const REQUESTS: Kind =
    |_| "SELECT shape_name, members FROM t WHERE shape_name LIKE 'Delete%Request'".to_owned();
pub const SHAPE_TYPES: Kind = |_| "SELECT type, count(*) FROM t GROUP BY 1".to_owned();

pub const WATER_BODY: Kind = |draw| format!("SELECT * FROM t WHERE id = {}", draw.key());
pub const LATITUDES: Kind = |draw| {
    let south = 40 + draw.below(30);
    format!("SELECT id, geometry FROM t WHERE bbox.ymin BETWEEN {south} AND {south}.5")
};
pub const RIVERS: Kind = |_| "SELECT id, bbox FROM t WHERE kind = 'river'".to_owned();
