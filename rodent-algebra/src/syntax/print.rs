//! Prints the syntax tree as text that parses back to the same tree.

use std::fmt::{self, Display, Formatter};

use super::{
    Argument, CastStyle, Clause, Form, Kind, Literal, Name, Operator, Pattern, Program, Term,
    Transform,
};

/// Items with a separator between them.
struct Joined<'a, T>(&'a [T], &'static str);

impl<T: Display> Display for Joined<'_, T> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        for (at, item) in self.0.iter().enumerate() {
            write!(f, "{}{item}", if at > 0 { self.1 } else { "" })?;
        }
        Ok(())
    }
}

fn commas<T: Display>(items: &[T]) -> impl Display {
    Joined(items, ", ")
}

pub(crate) fn dotted(path: &[Name]) -> impl Display {
    Joined(path, ".")
}

impl Display for Program {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        for definition in &self.definitions {
            write!(f, "{} = {}; ", definition.name, definition.term)?;
        }
        self.body.fmt(f)
    }
}

impl Display for Term {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match &self.kind {
            Kind::Path(path) => dotted(path).fmt(f),
            Kind::Column(index) => write!(f, "#{index}"),
            Kind::Literal(literal) => literal.fmt(f),
            Kind::Apply(operator, operands) => application(operator, operands, f),
            Kind::Nesting(parts) => write!(f, "[{}]", commas(parts)),
            Kind::Comprehension(it) => {
                write!(f, "[{} | {}]", commas(&it.head), commas(&it.clauses))
            }
            Kind::Transform(it) if it.other.is_empty() => {
                write!(f, "{}({})", Label(it), commas(&it.inputs))
            }
            Kind::Transform(it) => write!(
                f,
                "{}({}, {})",
                Label(it),
                commas(&it.inputs),
                dotted(&it.other)
            ),
        }
    }
}

/// A transform without its inputs: `grid[lat, lon]`.
pub(crate) struct Label<'a>(pub &'a Transform);

impl Display for Label<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.write_str(self.0.form.name())?;
        let link = if self.0.form == Form::Prejoin {
            "="
        } else {
            "AS"
        };
        for list in &self.0.lists {
            for (at, argument) in list.iter().enumerate() {
                write!(f, "{}{argument}", if at == 0 { "[" } else { ", " })?;
                if let Some(alias) = &argument.alias {
                    write!(f, " {link} {alias}")?;
                }
            }
            f.write_str("]")?;
        }
        Ok(())
    }
}

impl Display for Argument {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        self.term.fmt(f)?;
        if let Some(descending) = self.descending {
            f.write_str(if descending { " DESC" } else { " ASC" })?;
        }
        if let Some(first) = self.nulls_first {
            f.write_str(if first { " NULLS FIRST" } else { " NULLS LAST" })?;
        }
        self.stride
            .iter()
            .try_for_each(|stride| write!(f, " {stride}"))
    }
}

impl Display for Clause {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Clause::Generator(pattern, source) => write!(f, "{pattern} <- {source}"),
            Clause::Condition(condition) => condition.fmt(f),
            Clause::Limit(count) => write!(f, "limit {count}"),
            Clause::Keys(Form::Partition, keys) => write!(f, "partitionby {}", commas(keys)),
            Clause::Keys(form, keys) => write!(f, "{} {}", form.name(), commas(keys)),
        }
    }
}

impl Display for Pattern {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Pattern::Variable(name) => write!(f, "\\{name}"),
            Pattern::Nesting(patterns) => write!(f, "[{}]", commas(patterns)),
        }
    }
}

impl Display for Literal {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let escape = |text: &str| text.replace('\'', "''");
        match self {
            Literal::Null => f.write_str("NULL"),
            Literal::Boolean(value) => value.fmt(f),
            Literal::Number(digits) => f.write_str(digits),
            Literal::Text(text) => write!(f, "'{}'", escape(text)),
            Literal::Hex(digits) => write!(f, "X'{digits}'"),
            Literal::Interval(text) => write!(f, "INTERVAL '{}'", escape(text)),
            Literal::Typed(name, text) => write!(f, "{name} '{}'", escape(text)),
        }
    }
}

fn application(operator: &Operator, operands: &[Term], f: &mut Formatter<'_>) -> fmt::Result {
    let not = |negated: &bool| if *negated { "NOT " } else { "" };
    match (operator, operands) {
        (Operator::Call(name), _) => write!(f, "{name}({})", commas(operands)),
        (Operator::BareCall(name), _) => f.write_str(name),
        (Operator::Parentheses, [inner]) => write!(f, "({inner})"),
        (Operator::Not, [operand]) => write!(f, "NOT {operand}"),
        (Operator::Prefix(sign), [operand]) => {
            // Two minus signs together would start a comment.
            let operand = operand.to_string();
            write!(
                f,
                "{sign}{}{operand}",
                if operand.starts_with('-') { " " } else { "" }
            )
        }
        (Operator::Infix(symbol), [left, right]) => write!(f, "{left} {symbol} {right}"),
        (Operator::Is(words), [operand]) => write!(f, "{operand} IS {words}"),
        (Operator::Between { negated }, [value, low, high]) => {
            write!(f, "{value} {}BETWEEN {low} AND {high}", not(negated))
        }
        (Operator::In { negated }, [value, list @ ..]) => {
            write!(f, "{value} {}IN ({})", not(negated), commas(list))
        }
        (Operator::Case { subject }, _) => case(operands.split_at(usize::from(*subject)), f),
        (
            Operator::Cast {
                to,
                style: CastStyle::Cast,
            },
            [value],
        ) => write!(f, "CAST({value} AS {to})"),
        (
            Operator::Cast {
                to,
                style: CastStyle::Try,
            },
            [value],
        ) => write!(f, "TRY_CAST({value} AS {to})"),
        (
            Operator::Cast {
                to,
                style: CastStyle::Colons,
            },
            [value],
        ) => write!(f, "{value}::{to}"),
        (Operator::Subscript, [value, index]) => write!(f, "{value}[{index}]"),
        (Operator::Field(name), [value]) => write!(f, "{value}.{name}"),
        _ => unreachable!("{operator:?} was built with {} operands", operands.len()),
    }
}

fn case((subject, branches): (&[Term], &[Term]), f: &mut Formatter<'_>) -> fmt::Result {
    f.write_str("CASE")?;
    subject
        .iter()
        .try_for_each(|subject| write!(f, " {subject}"))?;
    for branch in branches.chunks(2) {
        match branch {
            [when, then] => write!(f, " WHEN {when} THEN {then}")?,
            _ => write!(f, " ELSE {}", branch[0])?,
        }
    }
    f.write_str(" END")
}
