//! Turning an expression into steps: folding its constants, sharing its repeated parts and choosing
//! a rule for each node.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::datatypes::{FieldRef, Schema};
use datafusion::logical_expr::Volatility;
use datafusion::physical_expr::ScalarFunctionExpr;
use datafusion::physical_expr::expressions::{
    BinaryExpr, CaseExpr, CastExpr, Column, DynamicFilterPhysicalExpr, InListExpr, IsNotNullExpr,
    IsNullExpr, LikeExpr, Literal, NegativeExpr, NotExpr, TryCastExpr,
};
use datafusion::physical_expr::scalar_subquery::ScalarSubqueryExpr;

use super::step::{Program, Step};
use crate::call::{Argument, Call, Expr, Source, evaluate_constant};
use crate::extension::FunctionBounds;
use crate::order::{is_ordered, value_type};
use crate::rules::Rule;
use crate::runtime_filter::RuntimeFilterExpr;

/// DataFusion evaluates a constant over a subquery by recursion, so one may be only this deep.
const MAX_DEFERRED_DEPTH: usize = 32;

pub struct Compiler<'a> {
    schema: &'a Schema,
    known: &'a dyn Fn(&Expr) -> Option<usize>,
    functions: &'a [Arc<dyn FunctionBounds>],
    steps: Vec<Step>,
    /// The step for each column or known sub-expression so far.
    inputs: HashMap<usize, usize>,
    /// The step for each call so far, by its node and the steps that it reads.
    calls: HashMap<(Expr, Vec<usize>), usize>,
}

impl<'a> Compiler<'a> {
    pub fn new(
        schema: &'a Schema,
        known: &'a dyn Fn(&Expr) -> Option<usize>,
        functions: &'a [Arc<dyn FunctionBounds>],
    ) -> Self {
        Self {
            schema,
            known,
            functions,
            steps: Vec::new(),
            inputs: HashMap::new(),
            calls: HashMap::new(),
        }
    }

    pub fn finish(mut self, expr: &Expr) -> Option<Program> {
        let root = self.compile(expr).filter(|root| !self.is_unknown(root))?;
        Some(Program::new(self.steps, root))
    }

    /// Returns `None` only for an expression that has no type.
    #[recursive::recursive]
    fn compile(&mut self, expr: &Expr) -> Option<Argument> {
        if let Some(literal) = expr.downcast_ref::<Literal>() {
            let source = Source::Constant(literal.value().clone());
            return Some(Argument {
                field: expr.return_field(self.schema).ok()?,
                source,
            });
        }
        let known = (self.known)(expr);
        if let Some(column) = expr.downcast_ref::<Column>() {
            let field = self.schema.fields().get(column.index())?;
            return Some(self.input(known.unwrap_or(column.index()), field));
        }
        let mut result = self.derive(expr)?;
        if let Some(number) = known {
            let stored = self.input(number, &result.field);
            result = self.both(result, stored);
        }
        if let Some(extension) = self.extension(expr, &result.field) {
            result = self.both(result, extension);
        }
        Some(result)
    }

    /// What follows from the bounds of a node's children.
    fn derive(&mut self, expr: &Expr) -> Option<Argument> {
        if let Some(filter) = expr.downcast_ref::<DynamicFilterPhysicalExpr>() {
            return self.compile(&filter.current().ok()?);
        }
        if !is_pure(expr) {
            let field = expr.return_field(self.schema).ok()?;
            return Some(match expr.is::<ScalarSubqueryExpr>() {
                true => Argument {
                    field,
                    source: Source::Deferred(Arc::clone(expr)),
                },
                false => self.push(Step::Unknown, field),
            });
        }
        let arguments = expr.children().into_iter().map(|child| self.compile(child));
        let call = Call::new(expr, arguments.collect::<Option<_>>()?)?;
        Some(match call.variables().count() {
            0 => self.constant(call),
            _ => self.call(call),
        })
    }

    fn constant(&mut self, call: Call) -> Argument {
        let source = match call
            .arguments
            .iter()
            .all(|argument| argument.constant().is_some())
        {
            true => evaluate_constant(&call.expr)
                .filter(|value| &value.data_type() == call.field.data_type())
                .map(Source::Constant),
            false => {
                is_within(&call.expr, MAX_DEFERRED_DEPTH).then_some(Source::Deferred(call.expr))
            }
        };
        match source {
            Some(source) => Argument {
                field: call.field,
                source,
            },
            None => self.push(Step::Unknown, call.field),
        }
    }

    fn call(&mut self, call: Call) -> Argument {
        let field = Arc::clone(&call.field);
        let key = (
            Arc::clone(&call.expr),
            call.arguments.iter().filter_map(Argument::step).collect(),
        );
        if let Some(&step) = self.calls.get(&key) {
            return Argument {
                field,
                source: Source::Step(step),
            };
        }
        let rule = Rule::of(&call);
        let is_useless = match rule.needs_every_range() {
            true => call
                .arguments
                .iter()
                .any(|argument| !self.may_have_range(argument)),
            false => call
                .arguments
                .iter()
                .all(|argument| argument.constant().is_some() || self.is_unknown(argument)),
        };
        self.calls.insert(key, self.steps.len());
        self.push(
            if is_useless {
                Step::Unknown
            } else {
                Step::Call(call, rule)
            },
            field,
        )
    }

    fn extension(&mut self, expr: &Expr, field: &FieldRef) -> Option<Argument> {
        let recognized = match expr.downcast_ref::<RuntimeFilterExpr>() {
            Some(filter) => filter.recognized(),
            None => self
                .functions
                .iter()
                .find_map(|function| function.recognize(expr, self.schema))?,
        };
        if recognized.inputs.contains(expr) {
            return None;
        }
        let arguments: Vec<_> = recognized
            .inputs
            .iter()
            .map(|input| self.compile(input))
            .collect::<Option<_>>()?;
        if arguments.iter().all(|argument| self.is_unknown(argument)) {
            return None;
        }
        let step = Step::Extension(recognized, arguments, value_type(field.data_type()).clone());
        Some(self.push(step, Arc::clone(field)))
    }

    fn input(&mut self, number: usize, field: &FieldRef) -> Argument {
        let step = *self.inputs.entry(number).or_insert_with(|| {
            self.steps
                .push(Step::Input(number, value_type(field.data_type()).clone()));
            self.steps.len() - 1
        });
        Argument {
            field: Arc::clone(field),
            source: Source::Step(step),
        }
    }

    fn both(&mut self, derived: Argument, other: Argument) -> Argument {
        if derived.step().is_none() {
            return derived;
        }
        if self.is_unknown(&derived) {
            return other;
        }
        let field = Arc::clone(&derived.field);
        self.push(Step::Both([derived, other]), field)
    }

    fn push(&mut self, step: Step, field: FieldRef) -> Argument {
        self.steps.push(step);
        Argument {
            field,
            source: Source::Step(self.steps.len() - 1),
        }
    }

    fn is_unknown(&self, argument: &Argument) -> bool {
        argument
            .step()
            .is_some_and(|step| matches!(self.steps[step], Step::Unknown))
    }

    /// A column such as a list has bounds only on whether it is null.
    fn may_have_range(&self, argument: &Argument) -> bool {
        match argument.step().map(|step| &self.steps[step]) {
            Some(Step::Unknown) => false,
            Some(Step::Input(_, data_type)) => is_ordered(data_type),
            _ => true,
        }
    }
}

/// Whether a node's value follows from those of its children. That cannot be assumed of a kind of
/// node that is not listed: a lambda's variable, for one, reads the batch itself.
pub fn is_pure(expr: &Expr) -> bool {
    if let Some(function) = expr.downcast_ref::<ScalarFunctionExpr>() {
        return function.fun().signature().volatility == Volatility::Immutable;
    }
    expr.is::<BinaryExpr>()
        || expr.is::<CaseExpr>()
        || expr.is::<CastExpr>()
        || expr.is::<TryCastExpr>()
        || expr.is::<InListExpr>()
        || expr.is::<IsNullExpr>()
        || expr.is::<IsNotNullExpr>()
        || expr.is::<LikeExpr>()
        || expr.is::<NegativeExpr>()
        || expr.is::<NotExpr>()
}

fn is_within(expr: &Expr, depth: usize) -> bool {
    depth > 0
        && expr
            .children()
            .into_iter()
            .all(|child| is_within(child, depth - 1))
}
