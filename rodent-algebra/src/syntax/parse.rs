//! Recursive descent over definitions, transforms and nestings.

use sqlparser::tokenizer::Token;

use super::tokens::Tokens;
use super::{Argument, Definition, Form, Kind, List, Name, Term, Transform};
use crate::error::Result;

/// The paper's helper functions, which may stand where a layout does.
const HELPERS: [&str; 4] = ["count", "pos", "bin", "interleave"];

pub(super) struct Parser<'a> {
    pub tokens: Tokens<'a>,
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
    pub fn new(text: &'a str) -> Result<Self> {
        let tokens = Tokens::new(text)?;
        Ok(Self {
            fuel: 2048 + 8 * tokens.len(),
            tokens,
        })
    }

    pub fn program(&mut self) -> Result<(Vec<Definition>, Term)> {
        let mut definitions = Vec::new();
        while matches!(
            (self.tokens.peek(0), self.tokens.peek(1)),
            (Token::Word(_), Token::Eq)
        ) {
            let name = self.tokens.name("a name")?;
            self.tokens.at += 1;
            let term = self.term(Position::Layout)?;
            definitions.push(Definition { name, term });
            self.tokens.expect(
                &Token::SemiColon,
                "`;` and then the layout that uses this name",
            )?;
        }
        let body = self.term(Position::Layout)?;
        self.tokens.eat(&Token::SemiColon);
        self.tokens.expect(&Token::EOF, "nothing more")?;
        Ok((definitions, body))
    }

    pub fn term(&mut self, position: Position) -> Result<Term> {
        match self.tokens.peek_name() {
            Some(name)
                if position == Position::Layout
                    && self.opens_call()
                    && !HELPERS.iter().any(|helper| name.is(helper)) =>
            {
                self.transform()
            }
            _ => self.expression(position),
        }
    }

    fn opens_call(&self) -> bool {
        matches!(self.tokens.peek(1), Token::LParen | Token::LBracket)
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
        *self.tokens.peek(ahead) == Token::LParen && (ahead > 1 || Form::named(&name).is_some())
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
        let form = Form::named(&name).ok_or_else(|| Form::unknown(&name.to_string(), name.span))?;
        let lists = self.lists(form)?;
        let example = form.signature().example;
        self.tokens.expect(
            &Token::LParen,
            &format!("`(` and an input, as in `{example}`,"),
        )?;
        let mut inputs = vec![self.term(Position::Layout)?];
        let mut other = Vec::new();
        if form == Form::Prejoin {
            self.tokens.expect(
                &Token::Comma,
                &format!("`,` and a table, as in `{example}`,"),
            )?;
            other = self.path("the name of a table")?;
        }
        while form == Form::Mirror && self.tokens.eat(&Token::Comma) {
            inputs.push(self.term(Position::Layout)?);
        }
        self.tokens
            .expect(&Token::RParen, &format!("`)`, as in `{example}`,"))?;
        let transform = Transform {
            form,
            name: name.span,
            lists,
            inputs,
            other,
        };
        Ok(Term::new(
            Kind::Transform(transform),
            self.tokens.since(name.span),
        ))
    }

    fn lists(&mut self, form: Form) -> Result<Vec<Vec<Argument>>> {
        let signature = form.signature();
        let mut lists = Vec::new();
        for &list in signature.lists {
            if !self.tokens.eat(&Token::LBracket) {
                break;
            }
            if list.takes_one() {
                lists.push(vec![self.argument(list)?]);
                self.tokens.expect(
                    &Token::RBracket,
                    &format!("`]`, as in `{}`,", signature.example),
                )?;
            } else {
                lists.push(self.separated(|parser| parser.argument(list))?);
                self.tokens.expect(&Token::RBracket, "`,` or `]`")?;
            }
        }
        if lists.len() < signature.required {
            return Err(self.tokens.expected(&format!(
                "`[` and arguments, as in `{}`,",
                signature.example
            )));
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
            List::Named if !self.tokens.eat_word("as") => {
                return Err(self
                    .tokens
                    .expected("`AS` and a name for the computed column"));
            }
            List::Named => {
                argument.alias = Some(self.tokens.name("a name for the computed column")?)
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
