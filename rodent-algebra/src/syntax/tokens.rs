//! sqlparser's tokens, with byte offsets and matched brackets, and a cursor over them.

use sqlparser::tokenizer::{Location, Span as SqlSpan, Token, Tokenizer};

use super::Name;
use super::scalar::LayoutDialect;
use crate::error::{Error, Result, Span};
use crate::limits;

pub(super) struct Tokens<'a> {
    text: &'a str,
    tokens: Vec<(Token, Span)>,
    /// For each opening bracket, the index of the one that closes it.
    closers: Vec<usize>,
    pub at: usize,
}

impl<'a> Tokens<'a> {
    pub fn new(text: &'a str) -> Result<Self> {
        let offsets = Offsets::new(text);
        let located = Tokenizer::new(&LayoutDialect::default(), text)
            .tokenize_with_location()
            .map_err(|error| {
                let at = offsets.of(error.location);
                Span::new(at, at + 1).error(format!("cannot read the layout: {}", error.message))
            })?;
        let span = |it: SqlSpan| Span::new(offsets.of(it.start), offsets.of(it.end));
        let tokens: Vec<_> = located
            .into_iter()
            .filter(|token| !matches!(token.token, Token::Whitespace(_)))
            .map(|token| (token.token, span(token.span)))
            .collect();
        let closers = match_brackets(&tokens)?;
        Ok(Self {
            text,
            tokens,
            closers,
            at: 0,
        })
    }

    pub fn len(&self) -> usize {
        self.tokens.len()
    }

    pub fn peek(&self, ahead: usize) -> &Token {
        self.tokens
            .get(self.at + ahead)
            .map_or(&Token::EOF, |(token, _)| token)
    }

    /// How far ahead the token lies that follows the brackets opening at `ahead`.
    pub fn past_brackets(&self, ahead: usize) -> usize {
        self.closers[self.at + ahead] + 1 - self.at
    }

    /// The place of the next token.
    pub fn span(&self) -> Span {
        let end = self.tokens.last().map_or(0, |(_, span)| span.end);
        self.tokens
            .get(self.at)
            .map_or(Span::new(end, end), |(_, span)| *span)
    }

    /// From `start` to the last token taken.
    pub fn since(&self, start: Span) -> Span {
        start.to(self.tokens[self.at - 1].1)
    }

    pub fn eat(&mut self, token: &Token) -> bool {
        let found = self.peek(0) == token;
        self.at += usize::from(found);
        found
    }

    pub fn is_word(&self, ahead: usize, word: &str) -> bool {
        matches!(self.peek(ahead), Token::Word(found) if found.quote_style.is_none() && found.value.eq_ignore_ascii_case(word))
    }

    pub fn eat_word(&mut self, word: &str) -> bool {
        let found = self.is_word(0, word);
        self.at += usize::from(found);
        found
    }

    pub fn peek_name(&self) -> Option<Name> {
        let Token::Word(word) = self.peek(0) else {
            return None;
        };
        Some(Name {
            text: word.value.clone(),
            quoted: word.quote_style.is_some(),
            span: self.span(),
        })
    }

    pub fn name(&mut self, what: &str) -> Result<Name> {
        let name = self.peek_name().ok_or_else(|| self.expected(what))?;
        self.at += 1;
        Ok(name)
    }

    pub fn expect(&mut self, token: &Token, what: &str) -> Result<()> {
        if self.eat(token) {
            Ok(())
        } else {
            Err(self.expected(what))
        }
    }

    pub fn expected(&self, what: &str) -> Error {
        let span = self.span();
        span.error(match self.peek(0) {
            Token::EOF => format!(
                "expected {}, but the layout ends here",
                what.trim_end_matches(',')
            ),
            _ => {
                let found: String = self.text[span.range()].chars().take(40).collect();
                format!("expected {what} in the layout, found `{found}`")
            }
        })
    }
}

fn match_brackets(tokens: &[(Token, Span)]) -> Result<Vec<usize>> {
    let mut closers = vec![0; tokens.len()];
    let mut open = Vec::new();
    for (at, (token, span)) in tokens.iter().enumerate() {
        match token {
            Token::LParen => open.push((at, Token::RParen)),
            Token::LBracket => open.push((at, Token::RBracket)),
            Token::RParen | Token::RBracket => match open.pop() {
                Some((opener, closer)) if closer == *token => closers[opener] = at,
                Some((_, closer)) => {
                    return Err(span.error(format!(
                        "expected `{closer}` in the layout, found `{token}`"
                    )));
                }
                None => {
                    return Err(span.error(format!(
                        "this `{token}` in the layout closes nothing; remove it"
                    )));
                }
            },
            _ => {}
        }
        if open.len() > limits::OPEN_BRACKETS {
            return Err(span.error(format!(
                "the layout's brackets are more than {} deep; flatten it",
                limits::OPEN_BRACKETS
            )));
        }
    }
    match open.pop() {
        Some((at, closer)) => {
            let (token, span) = &tokens[at];
            Err(span.error(format!(
                "this `{token}` in the layout is never closed; add `{closer}`"
            )))
        }
        None => Ok(closers),
    }
}

/// Turns sqlparser's lines and columns, which count characters from 1, into byte offsets.
struct Offsets {
    /// The byte at which each character starts.
    characters: Vec<usize>,
    /// The character at which each line starts.
    lines: Vec<usize>,
}

impl Offsets {
    fn new(text: &str) -> Self {
        let starts = text.char_indices().map(|(at, _)| at);
        let breaks = text.chars().zip(1..).filter(|(c, _)| *c == '\n');
        Self {
            characters: starts.chain([text.len()]).collect(),
            lines: [0].into_iter().chain(breaks.map(|it| it.1)).collect(),
        }
    }

    fn of(&self, location: Location) -> usize {
        let line = (location.line as usize).clamp(1, self.lines.len()) - 1;
        let character = self.lines[line] + (location.column as usize).saturating_sub(1);
        self.characters[character.min(self.characters.len() - 1)]
    }
}
