//! Everyday expressions rule out the zones that they should, and odd ones do no harm.

use std::sync::Arc;

use arrow::array::*;
use arrow::buffer::BooleanBuffer;
use arrow::compute::cast;
use arrow::datatypes::{DataType, Int64Type, Schema, TimeUnit};
use datafusion::common::ScalarValue;
use datafusion::logical_expr::physical_planning_context::{ScalarSubqueryResults, SubqueryIndex};
use datafusion::logical_expr::{ColumnarValue, Operator, Volatility, create_udf};
use datafusion::physical_expr::ScalarFunctionExpr;
use datafusion::physical_expr::expressions::{BinaryExpr, col, lit};
use datafusion::physical_expr::scalar_subquery::ScalarSubqueryExpr;
use datafusion::prelude::{self, SessionContext};
use rodent_bounds::{BoundedExpr, Bounds, FunctionBounds, Recognized};

use crate::zones::{Expr, bounds_of, plan};

const ZONES: usize = 400;
const ROWS: usize = 10;

/// A journey north-east, with a fix every five minutes from 1 November 2021. New York's clocks go back
/// on the seventh day.
fn fixes() -> RecordBatch {
    let n = Int64Array::from_iter_values(0..(ZONES * ROWS) as i64);
    let line = |start: f64| {
        Arc::new(n.unary::<_, arrow::datatypes::Float64Type>(|n| start + n as f64 / 4000.0))
            as ArrayRef
    };
    let seconds = n.unary::<_, Int64Type>(|n| 1_635_724_800 + n * 300);
    let times = |time_zone: Option<&str>| {
        cast(
            &seconds,
            &DataType::Timestamp(TimeUnit::Second, time_zone.map(Into::into)),
        )
        .unwrap()
    };
    let cab: StringArray = (0..n.len())
        .map(|n| Some(format!("cab{:03}", n / 25)))
        .collect();
    let columns = [
        ("n", Arc::new(n.clone()) as ArrayRef),
        ("lat", line(37.0)),
        ("lon", line(-123.0)),
        ("t", times(None)),
        ("local", times(Some("America/New_York"))),
        ("cab", Arc::new(cab)),
        (
            "fare",
            cast(&line(0.0), &DataType::Decimal128(10, 4)).unwrap(),
        ),
        (
            "tip",
            Arc::new(n.unary_opt::<_, Int64Type>(|n| (n >= 100).then_some(n))),
        ),
    ];
    RecordBatch::try_from_iter(columns).unwrap()
}

fn evaluate(expr: &BoundedExpr, rows: &RecordBatch) -> Bounds {
    expr.evaluate(ZONES, &|column| {
        Some(bounds_of(rows.columns().get(column)?, ROWS))
    })
}

fn compile(ctx: &SessionContext, sql: &str) -> Option<BoundedExpr> {
    let schema = fixes().schema();
    BoundedExpr::new(&plan(ctx, sql, &schema).unwrap(), &schema)
}

fn kept(bounds: &Bounds) -> Vec<usize> {
    bounds.may_be_true().set_indices().collect()
}

#[test]
fn everyday_predicates_keep_few_more_zones_than_they_must() {
    // Each with the number of zones that may be kept needlessly.
    let cases = [
        ("abs(lat - 37.7) < 0.01", 0),
        ("(lat - 37.5) * (lat - 37.5) + (lon + 122.5) * (lon + 122.5) < 0.0001", 1),
        ("sqrt(power(lat - 37.5, 2) + power(lon + 122.5, 2)) < 0.01", 1),
        (
            "12742 * asin(sqrt(power(sin(radians(lat - 37.5) / 2), 2)
               + cos(radians(lat)) * cos(radians(37.5)) * power(sin(radians(lon + 122.5) / 2), 2))) < 2",
            1,
        ),
        ("degrees(atan2(lat - 37.5, lon + 124)) BETWEEN 1 AND 2", 1),
        ("ln(lat) > 3.637 OR exp(lat - 37) < 1.01 OR log(2, n + 1) < 3", 1),
        ("floor(lat * 100) = 3750", 0),
        ("round(lat, 2) = 37.25", 0),
        ("CAST(lat * 10 AS INT) = 373", 0),
        ("n / 100 = 7", 0),
        ("n % 1000 < 10", 0),
        ("-n > -20", 0),
        ("n * n < 400", 0),
        ("fare * 2 - fare / 4 < 0.01", 1),
        ("lat - 160 > lon + 0.01", 0),
        ("date_trunc('hour', t) = '2021-11-03 10:00:00'", 0),
        ("date_trunc('hour', local) = '2021-11-02T10:00:00Z'", 0),
        ("date_trunc('hour', local) = '2021-11-07T06:00:00Z'", 12),
        ("date_bin(INTERVAL '15 minutes', t) = '2021-11-03 10:15:00'", 0),
        ("CAST(local AS DATE) = '2021-11-12'", 0),
        ("extract(hour FROM t) = 12", 14),
        ("extract(dow FROM local) = 2", 10),
        ("extract(month FROM t) = 12 OR extract(year FROM local) = 2020", 0),
        ("t + INTERVAL '1 day' < '2021-11-02 03:00:00'", 0),
        ("t + INTERVAL '1 month' < '2021-12-01 03:00:00'", 29),
        ("to_unixtime(t) < 1635730000", 0),
        ("from_unixtime(n) < '1970-01-01 00:01:00'", 0),
        ("to_local_time(local) BETWEEN '2021-11-07 01:00:00' AND '2021-11-07 01:30:00'", 7),
        ("t AT TIME ZONE 'Europe/Paris' > '2021-11-14T12:00:00Z'", 0),
        ("left(cab, 5) = 'cab07'", 0),
        ("substr(cab, 1, 5) = 'cab07'", 0),
        ("starts_with(cab, 'cab07')", 0),
        ("cab LIKE 'cab07_' OR cab NOT LIKE 'cab%'", 0),
        ("upper(cab) = 'CAB007'", 80),
        ("coalesce(tip, -1) < 0", 0),
        ("nullif(n, 55) IS NULL", 0),
        ("(tip IS DISTINCT FROM n) AND n < 100", 0),
        ("CASE WHEN n < 2000 THEN n ELSE 4000 - n END < 30", 0),
        ("least(n, 3999 - n) < 10 OR greatest(tip, 5) = 5", 0),
        ("n + 1 IN (5, 500, 3000, 9000)", 0),
    ];
    let (ctx, rows) = (SessionContext::new(), fixes());
    let mut faults = Vec::new();
    for (sql, spare) in cases {
        let expr = plan(&ctx, sql, &rows.schema()).expect(sql);
        let truth = bounds_of(
            &expr
                .evaluate(&rows)
                .unwrap()
                .into_array(ZONES * ROWS)
                .unwrap(),
            ROWS,
        );
        let bounds = evaluate(&BoundedExpr::new(&expr, &rows.schema()).expect(sql), &rows);
        let (needed, kept) = (kept(&truth), kept(&bounds));
        if !needed.iter().all(|zone| kept.contains(zone)) || kept.len() > needed.len() + spare {
            faults.push(format!(
                "{sql} needs {} zones and keeps {}",
                needed.len(),
                kept.len()
            ));
        }
    }
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}

#[test]
fn every_row_passes_only_where_none_can_be_null_or_fail() {
    let (ctx, rows) = (SessionContext::new(), fixes());
    let passing = |sql| {
        evaluate(&compile(&ctx, sql).unwrap(), &rows)
            .is_all_true()
            .count_set_bits()
    };
    assert_eq!(passing("n + 1 > 0"), ZONES);
    assert_eq!(passing("tip + 1 > 0"), ZONES - 10);
    assert_eq!(passing("TRY_CAST(n AS TINYINT) >= 0"), 12);
    assert_eq!(passing("CAST(n AS TINYINT) >= 0"), 12);
    assert_eq!(passing("100 / (n - 15) < 1000"), ZONES - 1);
    assert_eq!(passing("sqrt(n - 15) >= 0"), ZONES - 2);
}

#[test]
fn an_applications_function_is_not_taken_for_the_builtin_of_its_name() {
    let ctx = SessionContext::new();
    let identity = Arc::new(|arguments: &[ColumnarValue]| Ok(arguments[0].clone()));
    ctx.register_udf(create_udf(
        "abs",
        vec![DataType::Float64],
        DataType::Float64,
        Volatility::Immutable,
        identity,
    ));
    assert_eq!(
        kept(&evaluate(&compile(&ctx, "abs(lon) < 0").unwrap(), &fixes())).len(),
        ZONES
    );
}

#[test]
fn a_volatile_expression_has_no_bounds() {
    let ctx = SessionContext::new();
    assert!(compile(&ctx, "lat + random() < 0").is_none());
    let guarded = compile(&ctx, "lat + random() < 0 AND n < 10").unwrap();
    assert_eq!(guarded.columns(), [0]);
    assert_eq!(kept(&evaluate(&guarded, &fixes())), [0]);
}

#[test]
fn coalesce_is_bounded_where_it_was_not_rewritten() {
    let (ctx, rows) = (SessionContext::new(), fixes());
    let expr =
        prelude::coalesce(vec![prelude::col("tip"), prelude::lit(-1i64)]).lt(prelude::lit(0i64));
    let expr = ctx
        .create_physical_expr(expr, &rows.schema().try_into().unwrap())
        .unwrap();
    assert_eq!(
        kept(&evaluate(
            &BoundedExpr::new(&expr, &rows.schema()).unwrap(),
            &rows
        )),
        Vec::from_iter(0..10)
    );
}

#[test]
fn a_scalar_subquery_prunes_once_it_has_run() {
    let rows = fixes();
    let results = ScalarSubqueryResults::new(1);
    let subquery = ScalarSubqueryExpr::new(
        DataType::Int64,
        true,
        SubqueryIndex::new(0),
        results.clone(),
    );
    let start = Arc::new(BinaryExpr::new(
        Arc::new(subquery),
        Operator::Minus,
        lit(15i64),
    ));
    let expr: Expr = Arc::new(BinaryExpr::new(
        col("n", &rows.schema()).unwrap(),
        Operator::Gt,
        start,
    ));
    let expr = BoundedExpr::new(&expr, &rows.schema()).unwrap();
    assert_eq!(kept(&evaluate(&expr, &rows)).len(), ZONES);
    results
        .set(SubqueryIndex::new(0), ScalarValue::from(3999i64))
        .unwrap();
    assert_eq!(kept(&evaluate(&expr, &rows)), [398, 399]);
}

/// Says that `ends_with(cab, ...)` needs `length(cab)` to be positive.
#[derive(Debug)]
struct Suffixes(Expr);

impl FunctionBounds for Suffixes {
    fn recognize(&self, expr: &Expr, _: &Schema) -> Option<Recognized> {
        let is_suffix = expr.downcast_ref::<ScalarFunctionExpr>()?.name() == "ends_with";
        is_suffix.then(|| {
            Recognized::implying(Arc::new(BinaryExpr::new(
                Arc::clone(&self.0),
                Operator::Gt,
                lit(0i32),
            )))
        })
    }
}

#[test]
fn an_extension_may_ask_for_the_stored_bounds_of_a_new_expression() {
    let (ctx, schema) = (SessionContext::new(), fixes().schema());
    let length = plan(&ctx, "length(cab)", &schema).unwrap();
    let expr = plan(&ctx, "ends_with(cab, '7')", &schema).unwrap();
    let functions = [Arc::new(Suffixes(Arc::clone(&length))) as _];
    let expr = BoundedExpr::with_functions(
        &expr,
        &schema,
        &|expr| (expr == &length).then_some(100),
        &functions,
    )
    .unwrap();
    assert_eq!(expr.columns(), [5, 100]);
    let lengths = bounds_of(&(Arc::new(Int32Array::from(vec![0, 0, 0, 6])) as _), 2);
    let bounds = expr.evaluate(2, &|column| (column == 100).then(|| lengths.clone()));
    assert_eq!(kept(&bounds), [1]);
    assert_eq!(bounds.is_all_true().count_set_bits(), 0);
}

#[test]
fn bounds_of_the_wrong_shape_count_as_unknown() {
    let expr = compile(
        &SessionContext::new(),
        "n + 1 < 0 OR left(cab, 1) IN ('a', 'b')",
    )
    .unwrap();
    let floats = Bounds::of_rows(&(Arc::new(Float64Array::from(vec![1.0, 2.0])) as _));
    let ragged = Bounds::new(None, BooleanBuffer::new_set(2), BooleanBuffer::new_unset(3));
    for zones in [0, 2, 3] {
        for bounds in [None, Some(&floats), Some(&ragged)] {
            assert_eq!(
                kept(&expr.evaluate(zones, &|_| bounds.cloned())).len(),
                zones
            );
        }
    }
}

#[test]
fn a_very_deep_expression_needs_no_stack() {
    const DEPTH: i64 = 20_000;
    let schema = fixes().schema();
    // Every level is held, and dropped from the top, because dropping the whole would recurse.
    let mut levels = vec![col("n", &schema).unwrap()];
    for _ in 0..DEPTH {
        levels.push(Arc::new(BinaryExpr::new(
            Arc::clone(levels.last().unwrap()),
            Operator::Plus,
            lit(1i64),
        )));
    }
    let expr = BoundedExpr::new(levels.last().unwrap(), &schema).unwrap();
    let bounds = expr.evaluate(1, &|_| {
        Some(bounds_of(&(Arc::new(Int64Array::from(vec![1, 2])) as _), 2))
    });
    assert_eq!(
        bounds.max().unwrap().as_primitive::<Int64Type>().value(0),
        DEPTH + 2
    );
    levels.into_iter().rev().for_each(drop);
}
