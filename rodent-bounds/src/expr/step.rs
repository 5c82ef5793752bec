//! Running the steps of a compiled expression. A list, unlike a tree, needs no stack however deep the
//! expression was, and computes a repeated sub-expression once.

use arrow::datatypes::DataType;

use crate::bounds::Bounds;
use crate::call::{Argument, Call, Operands};
use crate::extension::Recognized;
use crate::rules::Rule;

pub enum Step {
    Unknown,
    /// Bounds that the caller has, by their number.
    Input(usize, DataType),
    Call(Call, Rule),
    Extension(Recognized, Vec<Argument>, DataType),
    /// Two ways to bound the same sub-expression.
    Both([Argument; 2]),
}

impl Step {
    fn arguments(&self) -> &[Argument] {
        match self {
            Self::Unknown | Self::Input(..) => &[],
            Self::Call(call, _) => &call.arguments,
            Self::Extension(_, arguments, _) => arguments,
            Self::Both(arguments) => arguments,
        }
    }

    fn run(
        &self,
        zones: usize,
        column: &dyn Fn(usize) -> Option<Bounds>,
        results: &[Option<Bounds>],
    ) -> Option<Bounds> {
        let bounds = |argument: &Argument| argument.bounds(zones, results);
        match self {
            Self::Unknown => None,
            Self::Input(number, data_type) => Some(column(*number)?.checked(zones, data_type)),
            Self::Call(call, rule) => Some(rule.apply(&Operands {
                call,
                zones,
                results,
            })),
            Self::Extension(recognized, arguments, data_type) => {
                let inputs: Vec<_> = arguments.iter().map(bounds).collect();
                Some((recognized.combine)(&inputs)?.checked(zones, data_type))
            }
            Self::Both([a, b]) => Some(bounds(a).intersection(bounds(b))),
        }
    }
}

pub struct Program {
    steps: Vec<Step>,
    /// For each step, the last that reads its result.
    last_reader: Vec<usize>,
    root: Argument,
    columns: Vec<usize>,
}

impl Program {
    /// Drops the steps that `root` does not depend on.
    pub fn new(mut steps: Vec<Step>, root: Argument) -> Self {
        const UNREAD: usize = 0;
        let mut last_reader = vec![UNREAD; steps.len()];
        if let Some(root) = root.step() {
            last_reader[root] = usize::MAX;
        }
        let mut columns = Vec::new();
        for (number, step) in steps.iter_mut().enumerate().rev() {
            if last_reader[number] == UNREAD {
                *step = Step::Unknown;
            }
            if let Step::Input(column, _) = step {
                columns.push(*column);
            }
            for read in step.arguments().iter().filter_map(Argument::step) {
                last_reader[read] = last_reader[read].max(number);
            }
        }
        columns.sort_unstable();
        columns.dedup();
        Self {
            steps,
            last_reader,
            root,
            columns,
        }
    }

    pub fn columns(&self) -> &[usize] {
        &self.columns
    }

    pub fn run(&self, zones: usize, column: &dyn Fn(usize) -> Option<Bounds>) -> Bounds {
        let mut results = Vec::with_capacity(self.steps.len());
        for (number, step) in self.steps.iter().enumerate() {
            results.push(step.run(zones, column, &results));
            for read in step.arguments().iter().filter_map(Argument::step) {
                if self.last_reader[read] == number {
                    results[read] = None;
                }
            }
        }
        self.root.bounds(zones, &results)
    }
}
