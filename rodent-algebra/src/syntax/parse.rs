//! Recursive descent over definitions, transforms and nestings.

use sqlparser::tokenizer::Token;

use super::tokens::Tokens;
use super::{
    Argument, Definition, Grammar, Inputs, Kind, List, Name, Signature, Term, TransformCall,
};
use crate::error::Result;

/// The paper's helper functions, which may stand where a layout does.
const HELPERS: [&str; 4] = ["count", "pos", "bin", "interleave"];

pub(super) struct Parser<'a> {
    pub tokens: Tokens<'a>,
    grammar: Grammar,
    /// Work left before the parser gives up, since backtracking can be exponential.
    pub fuel: usize,
}

/// Where a term stands, which settles what `name(...)` and `|` mean there.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Position {
    /// A call must be a transform or a helper.
    Layout,
    /// A call may be an SQL function.
    Scalar,
    /// As a scalar, but `|` ends the term.
    Head,
}

impl<'a> Parser<'a> {
    pub fn new(text: &'a str, grammar: Grammar) -> Result<Self> {
        let tokens = Tokens::new(text)?;
        Ok(Self {
            fuel: 2048 + 8 * tokens.len(),
            tokens,
            grammar,
        })
    }

    pub fn program(&mut self) -> Result<(Vec<Definition>, Term)> {
        let mut definitions = Vec::new();
        while self.tokens.peek_name().is_some() && *self.tokens.peek(1) == Token::Eq {
            let name = self.tokens.name("a name")?;
            self.tokens.at += 1;
            let term = self.term(Position::Layout)?;
            definitions.push(Definition { name, term });
            let what = "`;` and then the layout that uses this name";
            self.tokens.expect(&Token::SemiColon, what)?;
        }
        let body = self.term(Position::Layout)?;
        self.tokens.eat(&Token::SemiColon);
        self.tokens.expect(&Token::EOF, "nothing more")?;
        Ok((definitions, body))
    }

    pub fn term(&mut self, position: Position) -> Result<Term> {
        let is_helper = |name: Name| HELPERS.iter().any(|helper| name.is(helper));
        let is_call = matches!(self.tokens.peek(1), Token::LParen | Token::LBracket)
            && self.tokens.peek_name().is_some_and(|name| !is_helper(name));
        if position == Position::Layout && is_call {
            self.transform()
        } else {
            self.expression(position)
        }
    }

    /// Inside an expression, tells a transform from a function call or a subscript.
    pub fn at_transform(&self) -> bool {
        let Some(name) = self.tokens.peek_name() else {
            return false;
        };
        let mut ahead = 1;
        while *self.tokens.peek(ahead) == Token::LBracket {
            ahead = self.tokens.past_brackets(ahead);
        }
        *self.tokens.peek(ahead) == Token::LParen
            && (ahead > 1 || self.grammar.find(&name).is_some())
    }

    pub fn separated<T>(&mut self, mut item: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        let mut items = vec![item(self)?];
        while self.tokens.eat(&Token::Comma) {
            items.push(item(self)?);
        }
        Ok(items)
    }

    pub fn transform(&mut self) -> Result<Term> {
        let name = self.tokens.name("a transform")?;
        let unknown = || self.grammar.unknown(&name.to_string(), name.span);
        let signature = self.grammar.find(&name).ok_or_else(unknown)?;
        let lists = self.lists(signature)?;
        self.expect_in(signature, Token::LParen, "`(` and an input")?;
        let mut inputs = vec![self.term(Position::Layout)?];
        let mut other = Vec::new();
        if signature.inputs == Inputs::WithTable {
            self.expect_in(signature, Token::Comma, "`,` and a table")?;
            other = self.path("the name of a table")?;
        }
        while signature.inputs == Inputs::Mirrors && self.tokens.eat(&Token::Comma) {
            inputs.push(self.term(Position::Layout)?);
        }
        self.expect_in(signature, Token::RParen, "`)`")?;
        let span = self.tokens.since(name.span);
        let call = TransformCall {
            signature,
            name: name.span,
            lists,
            inputs,
            other,
        };
        Ok(Term::new(Kind::Transform(call), span))
    }

    /// Takes a token that a transform needs. The error shows how that transform is written.
    fn expect_in(&mut self, signature: &Signature, token: Token, what: &str) -> Result<()> {
        let what = format!("{what}, as in `{}`,", signature.example);
        self.tokens.expect(&token, &what)
    }

    fn lists(&mut self, signature: &Signature) -> Result<Vec<Vec<Argument>>> {
        let mut lists = Vec::new();
        for &list in signature.lists {
            if lists.len() < signature.required {
                self.expect_in(signature, Token::LBracket, "`[` and arguments")?;
            } else if !self.tokens.eat(&Token::LBracket) {
                break;
            }
            if matches!(list, List::Single | List::Codec) {
                lists.push(vec![self.argument(list)?]);
                self.expect_in(signature, Token::RBracket, "`]`")?;
            } else {
                lists.push(self.separated(|parser| parser.argument(list))?);
                self.tokens.expect(&Token::RBracket, "`,` or `]`")?;
            }
        }
        Ok(lists)
    }

    pub fn argument(&mut self, list: List) -> Result<Argument> {
        let start = self.tokens.span();
        let mut argument = Argument::new(match list {
            List::Codec => Term::name(self.tokens.name("the name of a codec")?),
            List::Columns | List::JoinKeys => {
                let path = self.path("the name of a column")?;
                Term::new(Kind::Path(path), self.tokens.since(start))
            }
            _ => self.expression(Position::Scalar)?,
        });
        match list {
            List::SortKeys => self.direction(&mut argument)?,
            List::Named => {
                let what = "a name for the computed column";
                if !self.tokens.eat_word("as") {
                    return Err(self.tokens.expected(&format!("`AS` and {what}")));
                }
                argument.alias = Some(self.tokens.name(what)?);
            }
            List::JoinKeys if self.tokens.eat(&Token::Eq) => {
                argument.alias = Some(self.tokens.name("a column of the other table")?);
            }
            _ => {}
        }
        Ok(argument)
    }

    fn direction(&mut self, key: &mut Argument) -> Result<()> {
        key.descending = self.either("desc", "asc");
        if self.tokens.eat_word("nulls") {
            let first = self.either("first", "last");
            key.nulls_first = Some(first.ok_or_else(|| self.tokens.expected("`FIRST` or `LAST`"))?);
        }
        Ok(())
    }

    fn either(&mut self, yes: &str, no: &str) -> Option<bool> {
        if self.tokens.eat_word(yes) {
            Some(true)
        } else {
            self.tokens.eat_word(no).then_some(false)
        }
    }

    fn path(&mut self, what: &str) -> Result<Vec<Name>> {
        let mut path = vec![self.tokens.name(what)?];
        while self.tokens.eat(&Token::Period) {
            path.push(self.tokens.name(what)?);
        }
        Ok(path)
    }

    /// Parses `[a, b]` or `[head | clauses]`.
    pub fn nesting(&mut self, position: Position) -> Result<Term> {
        let start = self.tokens.span();
        let is_comprehension = self.has_bar();
        self.tokens.at += 1;
        let kind = if is_comprehension {
            Kind::Comprehension(self.comprehension()?)
        } else if *self.tokens.peek(0) == Token::RBracket {
            Kind::Nesting(Vec::new())
        } else {
            Kind::Nesting(self.separated(|parser| parser.element(position))?)
        };
        self.tokens.expect(&Token::RBracket, "`,` or `]`")?;
        Ok(Term::new(kind, self.tokens.since(start)))
    }

    /// A literal nesting may hold function calls, so the checker is left to refuse them as parts.
    fn element(&mut self, position: Position) -> Result<Term> {
        if *self.tokens.peek(1) == Token::LParen {
            self.expression(position)
        } else {
            self.term(position)
        }
    }

    /// Whether the brackets that open here hold a `|` outside any inner ones.
    fn has_bar(&self) -> bool {
        let mut ahead = 1;
        loop {
            match self.tokens.peek(ahead) {
                Token::Pipe => return true,
                Token::RBracket => return false,
                Token::LBracket | Token::LParen => ahead = self.tokens.past_brackets(ahead),
                _ => ahead += 1,
            }
        }
    }
}
