//! Reading `ALTER TABLE`, `CREATE INDEX`, `DROP INDEX`, `OPTIMIZE` and `VACUUM`.

use datafusion::common::{Result, not_impl_err, plan_err};
use datafusion::execution::SessionState;
use sqlparser::keywords::Keyword::{
    ALTER, CREATE, DROP, DRY, EXISTS, FULL, IF, INDEX, NOT, ON, OPTIMIZE, RETAIN, RUN, TABLE,
    UNIQUE, VACUUM,
};
use sqlparser::parser::Parser;
use sqlparser::tokenizer::Token;

use super::create;
use crate::alteration::parse::{add_index, alterations, name, paths};
use crate::alteration::{Alteration, IndexRef};
use crate::names::{TableName, reference};
use crate::statement::Command;
use crate::syntax::parse_word;

/// Reads one of our statements. If the next is none, the parser is left somewhere inside it.
pub fn command(state: &SessionState, parser: &mut Parser) -> Result<Option<Command>> {
    let command = if parser.parse_keywords(&[ALTER, TABLE]) {
        Command::Alter {
            if_exists: parser.parse_keywords(&[IF, EXISTS]),
            table: table(state, parser)?,
            alterations: alterations(state, parser)?,
        }
    } else if parser.parse_keywords(&[CREATE, INDEX]) {
        create_index(state, parser)?
    } else if parser.parse_keywords(&[CREATE, UNIQUE, INDEX]) {
        return not_impl_err!("an index cannot enforce UNIQUE; write CREATE INDEX");
    } else if parser.parse_keywords(&[DROP, INDEX]) {
        drop_index(state, parser)?
    } else if parser.parse_keyword(OPTIMIZE) {
        optimize(state, parser)?
    } else if parser.parse_keyword(VACUUM) {
        vacuum(state, parser)?
    } else {
        return Ok(create::create_table(state, parser)?.map(Command::CreateTable));
    };
    Ok(Some(command))
}

fn table(state: &SessionState, parser: &mut Parser) -> Result<TableName> {
    match parser.peek_token().token {
        Token::EOF | Token::SemiColon => Ok(parser.expected("a table", parser.peek_token())?),
        _ => TableName::of(state, &parser.parse_object_name(false)?),
    }
}

fn alter(table: TableName, alteration: Alteration) -> Command {
    Command::Alter {
        table,
        if_exists: false,
        alterations: vec![alteration],
    }
}

fn create_index(state: &SessionState, parser: &mut Parser) -> Result<Command> {
    let if_not_exists = parser.parse_keywords(&[IF, NOT, EXISTS]);
    let is_named = !parser.peek_keyword(ON);
    let name = is_named.then(|| name(state, parser)).transpose()?;
    parser.expect_keyword_is(ON)?;
    let table = table(state, parser)?;
    Ok(alter(table, add_index(state, parser, name, if_not_exists)?))
}

fn drop_index(state: &SessionState, parser: &mut Parser) -> Result<Command> {
    let if_exists = parser.parse_keywords(&[IF, EXISTS]);
    let (table, index) = if parser.parse_keyword(ON) {
        let table = table(state, parser)?;
        (table, IndexRef::Columns(paths(state, parser)?))
    } else {
        let index = reference(state, &parser.parse_object_name(false)?)?;
        if !parser.parse_keyword(ON) {
            return Ok(Command::DropIndex { index, if_exists });
        }
        let name = IndexRef::Name(index.table().to_owned());
        (table(state, parser)?, name)
    };
    Ok(alter(table, Alteration::DropIndex { index, if_exists }))
}

fn optimize(state: &SessionState, parser: &mut Parser) -> Result<Command> {
    let _ = parser.parse_keyword(TABLE);
    let table = table(state, parser)?;
    let full = parser.parse_keyword(FULL);
    let budget = parse_word(parser, "BUDGET").then(|| quantity(parser, "a size, such as '1G'"));
    if parse_word(parser, "ZORDER") {
        return plan_err!(
            "the order of rows is part of the layout; first run ALTER TABLE ... SET (layout = 'zorder(grid[a, b](T))'), then OPTIMIZE"
        );
    }
    Ok(Command::Optimize {
        table,
        full,
        budget: budget.transpose()?.map(|size| size.replace(' ', "")),
    })
}

fn vacuum(state: &SessionState, parser: &mut Parser) -> Result<Command> {
    let _ = parser.parse_keyword(TABLE);
    let table = table(state, parser)?;
    let retention = parser
        .parse_keyword(RETAIN)
        .then(|| quantity(parser, "a length of time, such as 24 HOURS"));
    Ok(Command::Vacuum {
        table,
        retention: retention.transpose()?.map(|time| time.to_lowercase()),
        dry_run: parser.parse_keywords(&[DRY, RUN]),
    })
}

/// Reads a number with its unit, bare or in quotes. The table function judges it.
fn quantity(parser: &mut Parser, expected: &str) -> Result<String> {
    let next = parser.next_token();
    match (&next.token, parser.peek_token().token) {
        // A comma would start another of the function's options.
        (Token::SingleQuotedString(text), _) if !text.contains(',') => Ok(text.clone()),
        (Token::Number(number, _), Token::Word(unit)) if unit.keyword != DRY => {
            parser.advance_token();
            Ok(format!("{number} {}", unit.value))
        }
        (Token::Number(number, _), _) => Ok(number.clone()),
        _ => Ok(parser.expected(expected, next)?),
    }
}
