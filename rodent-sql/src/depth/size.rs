//! The size of a statement's plan, in each of the ways that has a limit.

use datafusion::common::{Result, plan_err};

use crate::limits::{DOUBLINGS, JOINS, RELATIONS, TERMS};

/// What a piece of syntax adds to a plan.
#[derive(Clone, Copy, Default)]
pub struct Size {
    /// In units of the stack that one `+` takes.
    pub depth: usize,
    /// How many times over the work on its innermost part is doubled.
    pub doublings: usize,
    pub joins: usize,
    pub relations: usize,
    /// Subqueries in expressions, which become joins under the `SELECT` that they are in.
    pub subqueries: usize,
    /// The operands of `AND` and `OR`, and the arms of `CASE`.
    pub terms: usize,
}

impl Size {
    pub fn add_beside(&mut self, other: Self) {
        self.depth = self.depth.max(other.depth);
        self.doublings = self.doublings.max(other.doublings);
        self.joins = self.joins.max(other.joins);
        self.relations += other.relations;
        self.subqueries += other.subqueries;
        self.terms += other.terms;
    }

    pub fn check(self, depth: usize) -> Result<()> {
        const STORE: &str = "store a part of it in a table first";
        if self.depth > depth {
            plan_err!(
                "the statement is more than {depth} levels deep; bracket a long chain in groups, as in (a + b) + (c + d), or {STORE}"
            )
        } else if self.doublings > DOUBLINGS {
            plan_err!(
                "the statement nests subqueries in expressions, coalesce or BETWEEN more than {DOUBLINGS} deep; use joins, or one coalesce of many values"
            )
        } else if self.joins > JOINS {
            plan_err!(
                "the query has more than {JOINS} joins and subqueries on top of each other; {STORE}"
            )
        } else if self.relations > RELATIONS {
            plan_err!(
                "the query has more than {RELATIONS} SELECTs, counting a WITH query at each use; {STORE}"
            )
        } else if self.terms > TERMS {
            plan_err!(
                "the statement has more than {TERMS} conditions; use IN, or a join with VALUES"
            )
        } else {
            Ok(())
        }
    }
}
