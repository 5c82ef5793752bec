//! A workload given as SQL: queries separated by `;`, each perhaps under a `-- weight: n` comment.

use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::common::{JoinType, Result, TableReference, plan_datafusion_err, plan_err};
use datafusion::execution::SessionState;
use datafusion::logical_expr::expr_rewriter::unnormalize_col;
use datafusion::logical_expr::{Expr, Join, LogicalPlan, TableScan};
use datafusion::sql::parser::DFParser;
use datafusion::sql::sqlparser::dialect::GenericDialect;
use datafusion::sql::sqlparser::tokenizer::{Token, Tokenizer, Whitespace};
use rodent_format::ColumnId;

use super::ScanRequest;
use crate::cost::plan_query;
use crate::limits;
use crate::scan::ScanExec;
use crate::settings::Switches;
use crate::table::{RodentTable, origin, table_of};

/// An equijoin of a scan's rows with another RodentStore table, which a prejoin could answer.
#[derive(Clone, Debug)]
pub struct JoinRequest {
    pub name: TableReference,
    pub other: RodentTable,
    /// Our column and theirs.
    pub keys: Vec<(ColumnId, ColumnId)>,
    /// What is asked of the other table.
    pub request: ScanRequest,
    /// Whether our rows that find no match are dropped.
    pub inner: bool,
}

/// What the queries in `sql` ask of `table`.
pub async fn requests_of_sql(
    state: &SessionState,
    table: &RodentTable,
    sql: &str,
) -> Result<Vec<ScanRequest>> {
    let (statements, weights) = (DFParser::parse_sql(sql)?, weights(sql)?);
    if statements.len() > limits::WORKLOAD_QUERIES {
        return plan_err!(
            "a workload can have {} queries, and this has {}; give a sample of them, with weights",
            limits::WORKLOAD_QUERIES,
            statements.len()
        );
    }
    // The joins must stay in the plans, whatever the table's layout is now.
    let mut state = state.clone();
    let options = state.config_mut().options_mut();
    let mut switches = Switches::of(options);
    switches.prejoin = false;
    switches.install(options);

    let mut requests = Vec::new();
    for (number, (statement, weight)) in statements.into_iter().zip(weights).enumerate() {
        let asked = async {
            let query = state.statement_to_plan(statement).await?;
            requests_of_query(&state, table, &query).await
        };
        let asked = asked
            .await
            .map_err(|error| error.context(format!("in query {} of the workload", number + 1)))?;
        requests.extend(
            asked
                .into_iter()
                .map(|request| ScanRequest { weight, ..request }),
        );
    }
    requests.retain(|request| request.weight > 0.0);
    if requests.is_empty() {
        return plan_err!(
            "no query of the workload reads rows of {}",
            table.location()
        );
    }
    Ok(requests)
}

/// The weight of each statement.
fn weights(sql: &str) -> Result<Vec<f64>> {
    let tokens = Tokenizer::new(&GenericDialect, sql)
        .tokenize()
        .map_err(|error| plan_datafusion_err!("{error}"))?;
    let mut weights = Vec::new();
    for statement in tokens.split(|token| *token == Token::SemiColon) {
        let mut weight = 1.0;
        for token in statement {
            if let Token::Whitespace(
                Whitespace::SingleLineComment { comment, .. }
                | Whitespace::MultiLineComment(comment),
            ) = token
                && let Some(("weight", number)) = comment
                    .trim()
                    .split_once([':', '='])
                    .map(|(key, number)| (key.trim(), number.trim()))
            {
                let parsed = number
                    .parse()
                    .ok()
                    .filter(|weight| (0.0..=1e15).contains(weight));
                weight = parsed.ok_or_else(|| {
                    plan_datafusion_err!(
                        "the weight of query {} must be a number from 0 to 1e15, not `{number}`",
                        weights.len() + 1
                    )
                })?;
            }
        }
        if statement
            .iter()
            .any(|token| !matches!(token, Token::Whitespace(_)))
        {
            weights.push(weight);
        }
    }
    Ok(weights)
}

async fn requests_of_query(
    state: &SessionState,
    table: &RodentTable,
    query: &LogicalPlan,
) -> Result<Vec<ScanRequest>> {
    let plan = plan_query(state, query).await?;
    let scans = ScanExec::all_in(&plan).into_iter();
    let ours = scans.filter(|exec| exec.scan().table().url() == table.location());
    let mut requests: Vec<_> = ours.filter_map(ScanRequest::of).collect();
    if !query.exists(|node| Ok(node.inputs().len() > 1))? {
        return Ok(requests);
    }
    state.optimize(query)?.apply_with_subqueries(|node| {
        let LogicalPlan::Join(join) = node else {
            return Ok(TreeNodeRecursion::Continue);
        };
        for (scan, joining) in [false, true]
            .into_iter()
            .filter_map(|swapped| joining(join, swapped, table))
        {
            let asked = request_of(scan, table);
            let same = |request: &&mut ScanRequest| {
                request.filters == asked.filters && request.output == asked.output
            };
            if let Some(request) = requests.iter_mut().find(same) {
                request.joins.push(joining);
            }
        }
        Ok(TreeNodeRecursion::Continue)
    })?;
    Ok(requests)
}

fn request_of(scan: &TableScan, table: &RodentTable) -> ScanRequest {
    let ids = table.columns().ids();
    ScanRequest {
        output: scan
            .projection
            .as_ref()
            .map_or(ids.to_vec(), |all| all.iter().map(|&at| ids[at]).collect()),
        filters: scan.filters.iter().cloned().map(unnormalize_col).collect(),
        ..ScanRequest::default()
    }
}

/// `join` as one of a scan of `table`, on its left unless `swapped`, with a plain scan of another.
fn joining<'a>(
    join: &'a Join,
    swapped: bool,
    table: &RodentTable,
) -> Option<(&'a TableScan, JoinRequest)> {
    let (fact, dimension) = if swapped {
        (&*join.right, &*join.left)
    } else {
        (&*join.left, &*join.right)
    };
    let inner = match (join.join_type, swapped) {
        (JoinType::Inner, _) => true,
        (JoinType::Left, false) | (JoinType::Right, true) => false,
        _ => return None,
    };
    let mut below = dimension;
    while let LogicalPlan::Projection(_) | LogicalPlan::SubqueryAlias(_) = below {
        below = below.inputs()[0];
    }
    let LogicalPlan::TableScan(theirs) = below else {
        return None;
    };
    let other = table_of(&*theirs.source).filter(|other| other.location() != table.location())?;
    let source = |plan: &'a LogicalPlan, key: &Expr| {
        let key = if let Expr::Cast(cast) = key {
            &cast.expr
        } else {
            key
        };
        let (_, scan, at) = origin(plan, key.try_as_col()?)?;
        Some((scan, table_of(&*scan.source)?.columns().ids()[at]))
    };
    let (mut keys, mut ours) = (Vec::new(), None);
    for (left, right) in &join.on {
        let (our_key, their_key) = if swapped {
            (right, left)
        } else {
            (left, right)
        };
        let (scan, key) = source(fact, our_key)?;
        if !std::ptr::eq(*ours.get_or_insert(scan), scan)
            || table_of(&*scan.source)?.location() != table.location()
        {
            return None;
        }
        keys.push((key, source(dimension, their_key)?.1));
    }
    let (name, request) = (theirs.table_name.clone(), request_of(theirs, other));
    Some((
        ours?,
        JoinRequest {
            name,
            other: other.clone(),
            keys,
            request,
            inner,
        },
    ))
}
