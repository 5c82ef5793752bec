//! Parses the inside of a comprehension: its head, generators, conditions and clauses.

use sqlparser::tokenizer::Token;

use super::parse::{Parser, Position};
use super::{Argument, By, Clause, Comprehension, Kind, List, Pattern};
use crate::error::Result;

impl Parser<'_> {
    pub(super) fn comprehension(&mut self) -> Result<Comprehension> {
        let head = self.separated(|parser| parser.term(Position::Head))?;
        self.tokens.expect(&Token::Pipe, "`,` or `|`")?;
        let mut clauses = Vec::new();
        self.separated(|parser| parser.clause(&mut clauses))?;
        Ok(Comprehension { head, clauses })
    }

    fn clause(&mut self, clauses: &mut Vec<Clause>) -> Result<()> {
        if self.at_generator() {
            let pattern = self.pattern()?;
            match self.arrow_at(0) {
                0 => return Err(self.tokens.expected("`<-`, as in `\\r <- T`,")),
                length => self.tokens.at += length,
            }
            clauses.push(Clause::Generator(pattern, self.term(Position::Layout)?));
        } else if self.tokens.eat_word("limit") {
            clauses.push(Clause::Limit(self.term(Position::Scalar)?));
        } else if let Some(by) = self.keys_word() {
            clauses.push(Clause::Keys(by, vec![self.key(by)?]));
        } else if let Some(Clause::Keys(by, keys)) = clauses.last_mut() {
            // Commas separate both keys and clauses, so a bare predicate is read as a condition.
            match self.key(*by)? {
                key if is_condition(&key) => clauses.push(Clause::Condition(key.term)),
                key => keys.push(key),
            }
        } else {
            clauses.push(Clause::Condition(self.term(Position::Scalar)?));
        }
        Ok(())
    }

    fn at_generator(&self) -> bool {
        match self.tokens.peek(0) {
            Token::Backslash => true,
            Token::LBracket => self.arrow_at(self.tokens.past_brackets(0)) > 0,
            _ => false,
        }
    }

    /// The number of tokens in the arrow that lies `ahead`, or zero.
    fn arrow_at(&self, ahead: usize) -> usize {
        match (self.tokens.peek(ahead), self.tokens.peek(ahead + 1)) {
            (Token::Lt, Token::Minus) => 2,
            (Token::Char('←'), _) => 1,
            _ => 0,
        }
    }

    fn pattern(&mut self) -> Result<Pattern> {
        if self.tokens.eat(&Token::LBracket) {
            let patterns = self.separated(Self::pattern)?;
            self.tokens.expect(&Token::RBracket, "`,` or `]`")?;
            return Ok(Pattern::Nesting(patterns));
        }
        self.tokens.eat(&Token::Backslash);
        let variable = self.tokens.name("a variable, as in `\\r <- T`,")?;
        Ok(Pattern::Variable(variable))
    }

    /// Takes `orderby` or `ORDER BY`, or the same for the other clauses that have keys.
    fn keys_word(&mut self) -> Option<By> {
        [By::Order, By::Group, By::Partition]
            .into_iter()
            .find(|by| {
                let is_two_words =
                    self.tokens.is_word(0, by.verb()) && self.tokens.is_word(1, "by");
                self.tokens.at += if is_two_words { 2 } else { 0 };
                is_two_words || self.tokens.eat_word(&format!("{}by", by.verb()))
            })
    }

    fn key(&mut self, by: By) -> Result<Argument> {
        let list = match by {
            By::Order => List::SortKeys,
            _ => List::Keys,
        };
        let mut key = self.argument(list)?;
        let strided =
            matches!(self.tokens.peek(0), Token::Number(..)) || self.tokens.is_word(0, "interval");
        if by == By::Partition && strided {
            key.stride = Some(self.term(Position::Scalar)?);
        }
        Ok(key)
    }
}

fn is_condition(key: &Argument) -> bool {
    let bare = key.descending.is_none() && key.nulls_first.is_none() && key.stride.is_none();
    bare && matches!(&key.term.kind, Kind::Apply(operator, _) if operator.is_predicate())
}
