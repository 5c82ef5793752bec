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
    /// A cast to the type with this SQL name.
    Cast(CastStyle, String),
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
enum Precedence {
    /// SQL dialects disagree, so it is always parenthesised.
    Disputed,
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
    fn precedence(&self) -> Precedence {
        match self {
            Operator::Infix(symbol) => match symbol.as_str() {
                "OR" => Precedence::Or,
                "AND" => Precedence::And,
                "=" | "<>" | "<" | "<=" | ">" | ">=" => Precedence::Predicate,
                "+" | "-" => Precedence::Sum,
                "*" | "/" | "%" => Precedence::Product,
                _ => Precedence::Disputed,
            },
            Operator::Not => Precedence::Not,
            Operator::Is(_) | Operator::Between { .. } | Operator::In { .. } => {
                Precedence::Predicate
            }
            Operator::Prefix(_) => Precedence::Prefix,
            _ => Precedence::Atom,
        }
    }

    /// Whether the result is plainly a boolean.
    pub fn is_predicate(&self) -> bool {
        let compares = |it: &str| it.ends_with("LIKE") || it.ends_with("FROM") || it.contains('~');
        matches!(self, Operator::Infix(symbol) if compares(symbol))
            || (Precedence::Or..=Precedence::Predicate).contains(&self.precedence())
    }

    /// Whether `operand`, in position `at`, needs parentheses to be read back as that operand.
    pub fn must_wrap(&self, at: usize, operand: &Term) -> bool {
        let Kind::Apply(inner, _) = &operand.kind else {
            return false;
        };
        match (self, self.precedence()) {
            (Operator::Subscript, _) => {
                at == 0 && !matches!(inner, Operator::Subscript | Operator::Call(_))
            }
            (Operator::In { .. }, _) if at > 0 => false,
            (_, Precedence::Atom) => false,
            (Operator::Infix(symbol), _) if at == 0 && symbol == "||" && inner == self => false,
            (_, Precedence::Disputed | Precedence::Not) => inner.precedence() < Precedence::Atom,
            (_, outer @ (Precedence::Predicate | Precedence::Prefix)) => {
                inner.precedence() <= outer
            }
            (_, outer) => inner.precedence() < outer || (at > 0 && inner.precedence() == outer),
        }
    }
}
