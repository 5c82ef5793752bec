//! A parsed statement: DataFusion's own, or one of those that RodentStore adds.

use arrow::datatypes::Field;
use datafusion::common::TableReference;
use datafusion::common::format::ExplainStatementOptions;
use datafusion::sql::parser::Statement as DFStatement;
use sqlparser::ast::Query;

use crate::alteration::Alteration;
use crate::names::TableName;

/// One statement, ready to `run`.
#[derive(Clone, Debug)]
pub struct Statement(pub(crate) Kind);

#[derive(Clone, Debug)]
pub enum Kind {
    DataFusion(Box<DFStatement>),
    /// With the options of the `EXPLAIN` before it, if there is one.
    Command(Box<Command>, Option<ExplainStatementOptions>),
}

/// A statement that DataFusion would refuse.
#[derive(Clone, Debug)]
pub enum Command {
    CreateTable(CreateTable),
    /// Also `CREATE INDEX`, and `DROP INDEX` with `ON`.
    Alter {
        table: TableName,
        if_exists: bool,
        alterations: Vec<Alteration>,
    },
    /// `DROP INDEX` without `ON`. An index is named within a schema, as a table is.
    DropIndex {
        index: TableReference,
        if_exists: bool,
    },
    Optimize {
        table: TableName,
        full: bool,
        budget: Option<String>,
    },
    Vacuum {
        table: TableName,
        retention: Option<String>,
        dry_run: bool,
    },
}

/// `CREATE TABLE ... WITH (...)`. It has columns, a query or both.
#[derive(Clone, Debug)]
pub struct CreateTable {
    pub table: TableName,
    pub if_not_exists: bool,
    pub or_replace: bool,
    pub columns: Vec<Field>,
    /// The option `location`.
    pub location: Option<String>,
    pub options: Vec<(String, String)>,
    pub query: Option<Box<Query>>,
}

impl Statement {
    /// DataFusion's statement, unless this is one that RodentStore adds.
    pub fn datafusion(&self) -> Option<&DFStatement> {
        match &self.0 {
            Kind::DataFusion(statement) => Some(statement),
            Kind::Command(..) => None,
        }
    }

    /// As [`datafusion`](Self::datafusion), to amend it before it is run.
    pub fn datafusion_mut(&mut self) -> Option<&mut DFStatement> {
        match &mut self.0 {
            Kind::DataFusion(statement) => Some(statement),
            Kind::Command(..) => None,
        }
    }

    /// The path or URL by which one of RodentStore's statements gives its table, as in
    /// `OPTIMIZE 's3://bucket/t'`. Its object store must be registered before the statement is run.
    pub fn location(&self) -> Option<&str> {
        let Kind::Command(command, _) = &self.0 else {
            return None;
        };
        let table = match &**command {
            Command::CreateTable(create) if create.location.is_some() => {
                return create.location.as_deref();
            }
            Command::CreateTable(CreateTable { table, .. })
            | Command::Alter { table, .. }
            | Command::Optimize { table, .. }
            | Command::Vacuum { table, .. } => table,
            Command::DropIndex { .. } => return None,
        };
        match table {
            TableName::Location(location) => Some(location),
            TableName::Registered(_) => None,
        }
    }
}

impl From<DFStatement> for Statement {
    fn from(statement: DFStatement) -> Self {
        Self(Kind::DataFusion(Box::new(statement)))
    }
}
