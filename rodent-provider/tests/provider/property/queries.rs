//! Random queries, run on the table and on its in-memory twin.

use std::sync::Arc;

use arrow::array::{Array, RecordBatch};
use arrow::datatypes::DataType;
use arrow::row::{RowConverter, SortField};
use datafusion::common::{JoinType, Result, ScalarValue};
use datafusion::datasource::MemTable;
use datafusion::functions_aggregate::expr_fn::{avg, count, max, min, sum};
use datafusion::prelude::{DataFrame, Expr, cast, col, lit};
use rand::Rng;
use rand::seq::IndexedRandom;
use rodent_format::Zones;

use super::Case;
use crate::session::{Session, cells, lines};

const QUERIES: usize = 8;

enum Query {
    Select {
        columns: Vec<String>,
    },
    Top {
        keys: Vec<(String, bool, bool)>,
        limit: Option<usize>,
    },
    Aggregate {
        column: String,
    },
    Join {
        kind: JoinType,
        condition: Option<Expr>,
    },
    /// Three copies of the table, whose columns all have the same names, joined on these.
    Chain {
        keys: [&'static str; 4],
        kinds: [JoinType; 2],
    },
    Limit {
        rows: usize,
    },
}

pub async fn compare(case: &mut Case, reference: &Session) {
    assert_eq!(
        case.session.ctx.table("t").await.unwrap().schema().inner(),
        &case.data.schema()
    );
    let everything = (
        lit(true),
        Query::Select {
            columns: case.data.names(),
        },
    );
    let random: Vec<_> = (0..QUERIES)
        .map(|_| (predicate(case, 2), query(case)))
        .collect();
    for (filter, query) in [everything].into_iter().chain(random) {
        let switches = flip_switches(case).await;
        // DataFusion itself cannot compare or sort every type.
        let Ok(expected) = query.answer(reference, &filter).await else {
            assert_ne!(filter, lit(true), "{}", case.story);
            continue;
        };
        let plan = query
            .frame(&case.session, &filter)
            .await
            .unwrap()
            .into_unoptimized_plan();
        let context = || format!("{}\nwithout {switches:?}\n{plan}", case.story);
        let answer = query
            .answer(&case.session, &filter)
            .await
            .unwrap_or_else(|error| panic!("{}\n{error}", context()));
        let differs = answer
            .iter()
            .zip(&expected)
            .find(|(ours, theirs)| ours != theirs);
        assert_eq!(
            (differs, answer.len()),
            (None, expected.len()),
            "{}",
            context()
        );
    }
}

/// Deletes the same rows from both. The twin's own `DELETE` is not to be trusted.
pub async fn delete(case: &mut Case, reference: &Session) {
    let condition = *[
        "id % 4 = 1",
        "k = 2",
        "y < 0",
        "id IN (SELECT weight FROM d)",
        "true",
    ]
    .choose(&mut case.random)
    .unwrap();
    case.story += &format!("\nDELETE WHERE {condition}");
    let kept = reference
        .run(&format!(
            "SELECT * FROM t WHERE id NOT IN (SELECT id FROM t WHERE {condition})"
        ))
        .await;
    let kept = kept
        .into_iter()
        .map(|rows| RecordBatch::try_new(case.data.schema(), rows.columns().to_vec()).unwrap())
        .collect();
    reference.ctx.deregister_table("t").unwrap();
    reference
        .ctx
        .register_table(
            "t",
            Arc::new(MemTable::try_new(case.data.schema(), vec![kept]).unwrap()),
        )
        .unwrap();
    let deleted = case
        .session
        .try_run(&format!("DELETE FROM t WHERE {condition}"))
        .await;
    deleted.unwrap_or_else(|error| panic!("{}\n{error}", case.story));
}

/// Turns each fast path off now and then, and returns those that are.
async fn flip_switches(case: &mut Case) -> Vec<String> {
    let state = case.session.ctx.state_ref();
    let mut state = state.write();
    let options = state.config_mut().options_mut();
    // Joins of large tables are partitioned, which gives plans of other shapes.
    let small = *[0, 1 << 20].choose(&mut case.random).unwrap();
    options.optimizer.hash_join_single_partition_threshold = small;
    options.optimizer.hash_join_single_partition_threshold_rows = small;
    let switches = options
        .extensions
        .iter()
        .filter(|(prefix, _)| *prefix == "rodent")
        .flat_map(|(_, switches)| switches.entries());
    let mut names: Vec<_> = switches
        .filter(|entry| matches!(entry.value.as_deref(), Some("true" | "false")))
        .map(|entry| entry.key)
        .collect();
    assert!(names.len() >= 6);
    names.retain(|name| {
        let off = case.random.random_bool(0.15);
        options
            .set(name, if off { "false" } else { "true" })
            .unwrap();
        off
    });
    names
}

fn ordered_column(case: &mut Case) -> String {
    let schema = case.data.schema();
    let ordered: Vec<_> = schema
        .fields()
        .iter()
        .filter(|field| Zones::bound_type(field.data_type()).is_some())
        .collect();
    // The columns of random types come last, and deserve more turns.
    let from = if case.random.random_bool(0.5) {
        ordered.len().min(5) - 1
    } else {
        0
    };
    ordered[from..]
        .choose(&mut case.random)
        .unwrap()
        .name()
        .clone()
}

fn value(case: &mut Case, column: &str) -> Expr {
    let array = case.data.all.column_by_name(column).unwrap();
    lit(ScalarValue::try_from_array(array, case.random.random_range(0..array.len())).unwrap())
}

pub fn predicate(case: &mut Case, depth: usize) -> Expr {
    let name = ordered_column(case);
    let (column, data_type) = (
        col(&name),
        case.data
            .schema()
            .field_with_name(&name)
            .unwrap()
            .data_type()
            .clone(),
    );
    match case
        .random
        .random_range(if depth == 0 { 4..19 } else { 0..19 })
    {
        0 | 1 => predicate(case, depth - 1).and(predicate(case, depth - 1)),
        2 => predicate(case, depth - 1).or(predicate(case, depth - 1)),
        3 => !predicate(case, depth - 1),
        4 | 5 => column.eq(value(case, &name)),
        6 => column.not_eq(value(case, &name)),
        7 => column.lt(value(case, &name)),
        8 => column.gt_eq(value(case, &name)),
        9 => column.between(value(case, &name), value(case, &name)),
        10 => {
            let list = (0..case.random.random_range(1..8))
                .map(|_| value(case, &name))
                .collect();
            column.in_list(list, case.random.random_bool(0.3))
        }
        11 => col(case.data.names().choose(&mut case.random).unwrap()).is_null(),
        12 => datafusion::logical_expr::binary_expr(
            column,
            datafusion::logical_expr::Operator::IsDistinctFrom,
            value(case, &name),
        ),
        13..=16 if data_type.is_string() => {
            let Expr::Literal(text, _) = value(case, &name) else {
                unreachable!()
            };
            let letters = text
                .try_as_str()
                .flatten()
                .unwrap_or("")
                .chars()
                .filter(|c| *c != '\\');
            let (skip, take) = (
                case.random.random_range(0..2) * 5,
                case.random.random_range(1..7),
            );
            let piece: String = letters.skip(skip).take(take).collect();
            let pattern = ["P%", "%P%", "%P", "%P%e%", "_P%"]
                .choose(&mut case.random)
                .unwrap()
                .replace('P', &piece);
            if case.random.random() {
                column.like(lit(pattern))
            } else {
                column.not_like(lit(pattern))
            }
        }
        13 | 14 if data_type.is_numeric() => {
            cast(column, DataType::Float64).gt(lit(*[0.0, -0.0, 2.5, 1e9]
                .choose(&mut case.random)
                .unwrap()))
        }
        15 => (col("id") % lit(5i64)).eq(lit(2i64)),
        16 => (col("k") + col("y")).lt_eq(lit(3)),
        17 => col("k").lt(lit(4)),
        _ => lit(1).eq(lit(1)),
    }
}

fn query(case: &mut Case) -> Query {
    match case.random.random_range(0..10) {
        0..3 => {
            let count = case.random.random_range(1..=3);
            Query::Select {
                columns: case
                    .data
                    .names()
                    .choose_multiple(&mut case.random, count)
                    .cloned()
                    .collect(),
            }
        }
        3 | 4 => {
            let mut keys = vec![(
                ordered_column(case),
                case.random.random(),
                case.random.random(),
            )];
            keys.extend(
                Some((ordered_column(case), true, false))
                    .filter(|key| key.0 != keys[0].0 && case.random.random_bool(0.3)),
            );
            // DataFusion's top-k takes -0.0 and 0.0 for equal or not, by the order in which it meets them.
            let floats = keys.iter().any(|(key, ..)| {
                case.data
                    .schema()
                    .field_with_name(key)
                    .unwrap()
                    .data_type()
                    .is_floating()
            });
            Query::Top {
                keys,
                limit: (!floats && case.random.random()).then(|| case.random.random_range(1..10)),
            }
        }
        5 | 8 => Query::Aggregate {
            column: ordered_column(case),
        },
        6 => {
            let condition = case
                .random
                .random_bool(0.4)
                .then(|| col("label").eq(lit("a")));
            Query::Join {
                kind: *[JoinType::Inner, JoinType::Left]
                    .choose(&mut case.random)
                    .unwrap(),
                condition,
            }
        }
        9 => {
            let mut key = || *["id", "id", "x", "k"].choose(&mut case.random).unwrap();
            // One side of each join is unique, which keeps the result small.
            let keys = [key(), "id", key(), "id"];
            let kinds = [
                JoinType::Inner,
                JoinType::Inner,
                JoinType::Left,
                JoinType::RightSemi,
            ];
            let first = *kinds[..3].choose(&mut case.random).unwrap();
            Query::Chain {
                keys,
                kinds: [first, *kinds.choose(&mut case.random).unwrap()],
            }
        }
        _ => Query::Limit {
            rows: case.random.random_range(1..50),
        },
    }
}

impl Query {
    async fn frame(&self, session: &Session, filter: &Expr) -> Result<DataFrame> {
        let rows = session.ctx.table("t").await?.filter(filter.clone())?;
        match self {
            Self::Select { columns } => rows.select(columns.iter().map(col)),
            Self::Top { keys, limit } => {
                let order = keys
                    .iter()
                    .map(|(key, ascending, nulls_first)| col(key).sort(*ascending, *nulls_first));
                rows.select(keys.iter().map(|(key, ..)| col(key)))?
                    .sort(order.collect())?
                    .limit(0, *limit)
            }
            Self::Aggregate { column } => {
                let mut aggregates = vec![
                    count(lit(1)),
                    count(col(column)).alias("n"),
                    sum(col("k")),
                    avg(col("x")),
                    min(col("id")).alias("first"),
                ];
                // The minimum of floats that include NaN depends on their order.
                if !rows
                    .schema()
                    .field_with_unqualified_name(column)?
                    .data_type()
                    .is_floating()
                {
                    aggregates.extend([min(col(column)), max(col(column))]);
                }
                rows.aggregate(vec![], aggregates)
            }
            Self::Join { kind, condition } => {
                let on = [col("t.k").eq(col("d.k"))]
                    .into_iter()
                    .chain(condition.clone());
                rows.join_on(session.ctx.table("d").await?, *kind, on)?
                    .select([col("id"), col("d.k"), col("label"), col("weight")])
            }
            Self::Chain { keys, kinds } => {
                let all = session.ctx.table("t").await?;
                let on = |left: &str, right: &str, at: usize| {
                    [col(format!("{left}.{}", keys[at]))
                        .eq(col(format!("{right}.{}", keys[at + 1])))]
                };
                let few = rows.filter(col("id").lt(lit(6)))?.alias("c")?;
                let pairs =
                    all.clone()
                        .alias("a")?
                        .join_on(all.alias("b")?, kinds[0], on("a", "b", 0))?;
                few.join_on(pairs, kinds[1], on("b", "c", 2))?.select([
                    col("a.id"),
                    col("b.id"),
                    col("a.k"),
                    col("b.k"),
                ])
            }
            Self::Limit { rows: limit } => rows
                .limit(0, Some(*limit))?
                .aggregate(vec![], vec![count(col("id"))]),
        }
    }

    /// The rows as text that shows every bit, sorted unless their order is the point.
    async fn answer(&self, session: &Session, filter: &Expr) -> Result<Vec<String>> {
        let batches = self.frame(session, filter).await?.collect().await?;
        if let Self::Select { .. } = self {
            let mut rows: Vec<_> = batches.iter().flat_map(exact).collect();
            rows.sort();
            let schema = self.frame(session, filter).await?.schema().inner().clone();
            assert!(
                batches
                    .iter()
                    .all(|rows| rows.schema().fields() == schema.fields())
            );
            return Ok(rows);
        }
        let mut rows = lines(&batches);
        if !matches!(self, Self::Top { .. }) {
            rows.sort();
        }
        Ok(rows)
    }
}

/// Text alone would hide a NaN's sign and payload.
fn exact(rows: &RecordBatch) -> Vec<String> {
    let mut text = cells(std::slice::from_ref(rows));
    for column in rows
        .columns()
        .iter()
        .filter(|column| column.data_type().is_floating())
    {
        let converter =
            RowConverter::new(vec![SortField::new(column.data_type().clone())]).unwrap();
        let bits = converter
            .convert_columns(std::slice::from_ref(column))
            .unwrap();
        text.iter_mut()
            .zip(&bits)
            .for_each(|(row, bits)| row.push(format!("{:x?}", bits.data())));
    }
    text.into_iter().map(|row| row.join(" ")).collect()
}
