//! Prints the syntax tree, as text that parses back to the same tree or as an indented outline.

use std::fmt::{self, Display, Formatter};

use super::{
    Argument, CastStyle, Clause, Kind, List, Literal, Name, Operator, Pattern, Program, Term,
    TransformCall,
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
            Kind::Transform(call) => {
                let [before, after] = call.text_around_inputs();
                write!(f, "{before}{}{after}", commas(&call.inputs))
            }
        }
    }
}

impl TransformCall {
    /// The name and the lists, as in `grid[lat, lon]`.
    fn label(&self) -> String {
        let mut label = self.signature.name.to_string();
        for (arguments, list) in self.lists.iter().zip(self.signature.lists) {
            let link = if *list == List::JoinKeys { "=" } else { "AS" };
            let item = |argument: &Argument| match &argument.alias {
                Some(alias) => format!("{argument} {link} {alias}"),
                None => argument.to_string(),
            };
            let items: Vec<_> = arguments.iter().map(item).collect();
            label += &format!("[{}]", commas(&items));
        }
        label
    }

    /// The text that comes before the inputs, and the text that comes after them.
    pub fn text_around_inputs(&self) -> [String; 2] {
        let comma = if self.other.is_empty() { "" } else { ", " };
        [
            self.label() + "(",
            format!("{comma}{})", dotted(&self.other)),
        ]
    }
}

impl Program {
    /// The layout as an indented tree, outermost transform first.
    pub fn outline(&self) -> String {
        let mut lines = Vec::new();
        for definition in &self.definitions {
            lines.push(format!("{} =", definition.name));
            outline(&definition.term, 1, &mut lines);
        }
        outline(&self.body, 0, &mut lines);
        lines.join("\n")
    }
}

fn outline(term: &Term, level: usize, lines: &mut Vec<String>) {
    let (label, inputs): (_, &[Term]) = match &term.kind {
        Kind::Transform(it) if it.other.is_empty() => (it.label(), &it.inputs),
        Kind::Transform(it) => (
            format!("{} with {}", it.label(), dotted(&it.other)),
            &it.inputs,
        ),
        Kind::Nesting(parts) => ("nesting".into(), parts),
        _ => (term.to_string(), &[]),
    };
    lines.push("  ".repeat(level) + &label);
    for input in inputs {
        outline(input, level + 1, lines);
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
            Clause::Keys(by, keys) => write!(f, "{}by {}", by.verb(), commas(keys)),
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
            let space = if operand.starts_with('-') { " " } else { "" };
            write!(f, "{sign}{space}{operand}")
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
        (Operator::Cast(style, to), [value]) => match style {
            CastStyle::Cast => write!(f, "CAST({value} AS {to})"),
            CastStyle::Try => write!(f, "TRY_CAST({value} AS {to})"),
            CastStyle::Colons => write!(f, "{value}::{to}"),
        },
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
