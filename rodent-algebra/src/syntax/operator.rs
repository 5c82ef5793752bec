//! The operators and literals of SQL expressions.
//!
//! These stand in for sqlparser's tree, whose printer does not always give back what it parsed
//! (quotes after a backslash, `- -a`) and which admits far more than a layout may hold.

use super::{Kind, Name, Term};

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Literal {
    Null,
    Boolean(bool),
    /// Unsigned, as written, so that no digit is lost.
    Number(String),
    Text(String),
    /// The digits of `X'1F'`.
    Hex(String),
    Interval(String),
    /// A type and a string, as in `DATE '2020-01-31'`.
    Typed(String, String),
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Operator {
    Parentheses,
    /// A function, by its folded name.
    Call(String),
    /// A function that SQL writes without parentheses, such as `current_date`.
    BareCall(String),
    Not,
    /// `-` or `+`.
    Prefix(char),
    /// An operator between two operands, as SQL spells it: `+`, `AND`, `NOT LIKE`, ...
    Infix(String),
    /// The words after `IS`, such as `NOT NULL`.
    Is(&'static str),
    Between {
        negated: bool,
    },
    In {
        negated: bool,
    },
    /// The operands are the subject, if any; a pair per `WHEN`; and the `ELSE`, if any.
    Case {
        subject: bool,
    },
    Cast {
        to: String,
        style: CastStyle,
    },
    Subscript,
    Field(Name),
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum CastStyle {
    Cast,
    Try,
    Colons,
}

/// How tightly an operator binds.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Binding {
    /// SQL dialects disagree, so it is always parenthesised.
    Unsure,
    Or,
    And,
    Not,
    Predicate,
    Sum,
    Product,
    Prefix,
    Atom,
}

impl Operator {
    fn binding(&self) -> Binding {
        match self {
            Operator::Infix(symbol) => match symbol.as_str() {
                "OR" => Binding::Or,
                "AND" => Binding::And,
                "=" | "<>" | "<" | "<=" | ">" | ">=" => Binding::Predicate,
                "+" | "-" => Binding::Sum,
                "*" | "/" | "%" => Binding::Product,
                _ => Binding::Unsure,
            },
            Operator::Not => Binding::Not,
            Operator::Is(_) | Operator::Between { .. } | Operator::In { .. } => Binding::Predicate,
            Operator::Prefix(_) => Binding::Prefix,
            _ => Binding::Atom,
        }
    }

    /// Whether the result is plainly a boolean.
    pub fn is_predicate(&self) -> bool {
        match self {
            Operator::Infix(symbol)
                if symbol.ends_with("LIKE") || symbol.ends_with("FROM") || symbol.contains('~') =>
            {
                true
            }
            _ => (Binding::Or..=Binding::Predicate).contains(&self.binding()),
        }
    }

    /// Whether `operand`, in position `at`, needs parentheses to be read back as that operand.
    pub fn must_wrap(&self, at: usize, operand: &Term) -> bool {
        let inner = match &operand.kind {
            Kind::Apply(inner, _) => inner,
            _ => return false,
        };
        match (self, self.binding()) {
            (Operator::Subscript, _) => {
                at == 0 && !matches!(inner, Operator::Subscript | Operator::Call(_))
            }
            (Operator::In { .. }, _) if at > 0 => false,
            (_, Binding::Atom) => false,
            (Operator::Infix(symbol), _) if at == 0 && symbol == "||" && inner == self => false,
            (_, Binding::Unsure | Binding::Not) => inner.binding() < Binding::Atom,
            (_, outer @ (Binding::Predicate | Binding::Prefix)) => inner.binding() <= outer,
            (_, outer) => inner.binding() < outer || (at > 0 && inner.binding() == outer),
        }
    }
}
