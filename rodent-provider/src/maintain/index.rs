//! `CREATE INDEX` and `DROP INDEX`, as edits of the layout.
//!
//! An index is a transform such as `btree[cab](...)`, so the layout alone says which there are. A name
//! that a user gives one is kept as an option of the table, with the ids of its keys.

use datafusion::common::{Result, plan_datafusion_err, plan_err};
use rodent_algebra::Layout;
use rodent_format::table::Definition;
use rodent_schema::Path;
use rodent_sql::{IndexKind, IndexRef};

use crate::columns::Columns;
use crate::error::{Lift, suggest};
use crate::fields::written_path;

const NAME_PREFIX: &str = "index.";
const KINDS: [IndexKind; 3] = [IndexKind::BTree, IndexKind::RTree, IndexKind::Bloom];

/// An index in a table's layout.
struct Index {
    /// How the layout writes it, up to its input: `btree[cab]`.
    text: String,
    /// Its kind and the ids of its keys, which outlive a rename.
    identity: String,
    keys: Vec<Path>,
}

impl Index {
    fn new(table: &Definition, kind: IndexKind, keys: &[Path]) -> Result<Self> {
        let columns = Columns::of(table);
        let id = |path: &Path| {
            let column = columns.ids()[columns.named(&path.names()[0])?];
            let field = table
                .fields()
                .find(column, &path.names()[1..])
                .map(|node| node.id());
            let id = field.or(Some(column).filter(|_| path.names().len() == 1));
            Ok(id
                .ok_or_else(|| plan_datafusion_err!("the table has no field `{path}`"))?
                .to_string())
        };
        let ids: Vec<_> = keys.iter().map(id).collect::<Result<_>>()?;
        Ok(Self {
            text: format!(
                "{kind}[{}]",
                keys.iter()
                    .map(|key| written_path(key.names()))
                    .collect::<Vec<_>>()
                    .join(", ")
            ),
            identity: format!("{kind} {}", ids.join(" ")),
            keys: keys.to_vec(),
        })
    }

    /// The indexes whose keys are all columns or fields.
    fn all(table: &Definition) -> Vec<Self> {
        let columns = Columns::of(table).with_all_fields();
        let path = |id| match table.fields().node(id) {
            Some(node) => Some(Path::new(node.path())),
            None => table.field(id).map(|field| Path::column(field.name())),
        };
        let paths: Vec<_> = columns.ids().iter().filter_map(|&id| path(id)).collect();
        let mut found = Vec::new();
        for kind in KINDS {
            let (layout, opening) = (table.layout(), format!("{kind}["));
            for (start, _) in layout.match_indices(&opening) {
                let keys = keys_at(&paths, &layout[start + opening.len()..]);
                found.extend(keys.and_then(|keys| Self::new(table, kind, &keys).ok()));
            }
        }
        found
    }

    /// The name that it was given, or else one made as PostgreSQL would: `trips_cab_idx`.
    fn name(&self, table: &Definition, url: &str) -> String {
        let given = table.options().find_map(|(key, value)| {
            key.strip_prefix(NAME_PREFIX)
                .filter(|_| value == self.identity)
        });
        given.map_or_else(
            || {
                let folder = url
                    .trim_end_matches('/')
                    .rsplit('/')
                    .next()
                    .unwrap_or_default();
                let keys: Vec<_> = self.keys.iter().map(|key| key.names().join("_")).collect();
                format!("{folder}_{}_idx", keys.join("_"))
            },
            str::to_owned,
        )
    }
}

/// The keys that `text` lists before its `]`, if each is one of `paths`.
fn keys_at(paths: &[Path], mut text: &str) -> Option<Vec<Path>> {
    let mut keys = Vec::new();
    loop {
        let (key, rest) = paths.iter().find_map(|path| {
            let rest = text.strip_prefix(&written_path(path.names()))?;
            rest.starts_with([',', ']']).then_some((path, rest))
        })?;
        keys.push(key.clone());
        match rest.strip_prefix(", ") {
            Some(more) => text = more,
            None => return Some(keys),
        }
    }
}

/// The names of the indexes of the table at `url`.
pub fn index_names(table: &Definition, url: &str) -> Vec<String> {
    Index::all(table)
        .iter()
        .map(|index| index.name(table, url))
        .collect()
}

/// `table` with one more index, around the rest of its layout.
pub fn add(
    table: &Definition,
    url: &str,
    name: Option<&str>,
    kind: IndexKind,
    keys: &[Path],
    if_not_exists: bool,
) -> Result<Definition> {
    let index = Index::new(table, kind, keys)?;
    let clashes =
        |other: &Index| other.identity == index.identity || Some(&*other.name(table, url)) == name;
    match Index::all(table).into_iter().find(clashes) {
        Some(_) if if_not_exists => return Ok(table.clone()),
        Some(other) => {
            return plan_err!(
                "the table has the index `{}` already, as {}",
                other.name(table, url),
                other.text
            );
        }
        None => {}
    }
    // A layout may begin by naming its parts. Its result follows the last `;` that is not in quotes.
    let layout = table.layout();
    let starts = layout.match_indices(';').map(|(at, _)| at + 1).chain([0]);
    let wrapped = |start| {
        Layout::parse(&format!(
            "{} {}({})",
            &layout[..start],
            index.text,
            &layout[start..]
        ))
    };
    let mut attempts: Vec<_> = starts.map(wrapped).collect();
    let best = attempts.iter().rposition(Result::is_ok).unwrap_or(0);
    let mut table = table
        .clone()
        .with_layout(attempts.swap_remove(best).lift()?.to_string());
    if let Some(name) = name {
        table = table.with_option(&format!("{NAME_PREFIX}{name}"), Some(index.identity));
    }
    Ok(table)
}

/// `table` without the indexes that `which` names. Segments keep them until they are rewritten.
pub fn drop(
    table: &Definition,
    url: &str,
    which: &IndexRef,
    if_exists: bool,
) -> Result<Definition> {
    let is_meant = |index: &Index| match which {
        IndexRef::Name(name) => index.name(table, url) == *name,
        IndexRef::Columns(keys) => index.keys == *keys,
        _ => false,
    };
    let meant: Vec<_> = Index::all(table).into_iter().filter(is_meant).collect();
    if meant.is_empty() && !if_exists {
        let (names, asked) = (
            index_names(table, url),
            if let IndexRef::Name(name) = which {
                name
            } else {
                ""
            },
        );
        return plan_err!(
            "the table has no such index{}",
            suggest(asked, names.iter().map(String::as_str))
        );
    }
    let mut dropped = table.clone();
    for index in meant {
        let layout = Layout::parse(&unwrapped(dropped.layout(), &index.text)).lift()?;
        dropped = dropped
            .with_layout(layout.to_string())
            .with_option(&format!("{NAME_PREFIX}{}", index.name(table, url)), None);
    }
    Ok(dropped)
}

/// `layout` with the input of each `transform` in its place.
fn unwrapped(layout: &str, transform: &str) -> String {
    let Some((before, rest)) = layout.split_once(&format!("{transform}(")) else {
        return layout.to_owned();
    };
    let (mut depth, mut quote) = (1, None);
    let closes = |character| {
        match (character, quote) {
            (_, Some(open)) => quote = Some(open).filter(|&open| open != character),
            ('\'' | '"', None) => quote = Some(character),
            ('(', None) => depth += 1,
            (')', None) => depth -= 1,
            _ => {}
        }
        depth == 0
    };
    match rest.split_once(closes) {
        Some((input, after)) => unwrapped(&format!("{before}{input}{after}"), transform),
        None => layout.to_owned(),
    }
}
