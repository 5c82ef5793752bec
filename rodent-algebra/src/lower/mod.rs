//! Lowers a checked layout to a plan.
//!
//! A layout first becomes drafts of its mirrors. Each is a list of [pieces](piece::Piece), one for
//! every `T` in it, to which the enclosing transforms have been applied. The pieces then
//! [claim](claim) rows and columns in turn.

mod claim;
mod groups;
mod mirror;
mod piece;

use std::rc::Rc;

use self::piece::{Filter, Piece};
use crate::check::{Applied, Catalog, Node, Step};
use crate::error::{Result, Span};
use crate::limits;
use crate::plan::{Index, Plan, Selector, Stored};

pub(crate) fn lower(node: &Node, span: Span, catalog: Catalog) -> Result<Plan> {
    let mut lowering = Lowering::default();
    let drafts = lowering.drafts(node, span)?;
    let Lowering {
        selectors,
        indexes,
        codecs,
        ..
    } = lowering;
    let mirrors = mirror::finish(drafts, &selectors, &catalog)?;
    Ok(Plan {
        columns: catalog.columns,
        joins: catalog.joins,
        selectors,
        mirrors,
        indexes,
        codecs,
    })
}

/// Checks that each transform finds what it needs in its input, such as a grid for `zorder`.
pub(crate) fn check_structure(node: &Node, span: Span) -> Result<()> {
    Lowering::default().drafts(node, span).map(drop)
}

/// A mirror before its pieces have claimed anything.
struct Draft {
    pieces: Vec<Piece>,
    blooms: Vec<(usize, Span)>,
    text: String,
    span: Span,
}

#[derive(Default)]
struct Lowering {
    /// The columns of `T`.
    table: Option<Rc<Vec<Stored>>>,
    selectors: Vec<Selector>,
    indexes: Vec<Index>,
    codecs: Vec<(String, Span)>,
}

impl Lowering {
    /// `span` is the innermost part or mirror that `node` lies in.
    fn drafts(&mut self, node: &Node, span: Span) -> Result<Vec<Draft>> {
        match node {
            Node::Table(width) => Ok(vec![Draft {
                pieces: vec![self.table(*width, span)],
                blooms: Vec::new(),
                text: "T".into(),
                span,
            }]),
            Node::Nesting(parts) => self.nesting(parts, span),
            Node::Mirror(copies) => {
                let mut drafts = Vec::new();
                for (copy, span) in copies {
                    drafts.extend(self.drafts(copy, *span)?);
                    check_mirrors(drafts.len(), *span)?;
                }
                Ok(drafts)
            }
            Node::Apply(applied) => {
                let mut drafts = self.drafts(&applied.input, span)?;
                self.apply(applied, &mut drafts)?;
                Ok(drafts)
            }
        }
    }

    fn table(&mut self, width: usize, span: Span) -> Piece {
        let columns = self
            .table
            .get_or_insert_with(|| Rc::new((0..width).map(Stored::open).collect()));
        Piece::table(columns.clone(), span)
    }

    /// A part that is a mirror gives its first copy to the nesting; its others stay mirrors.
    fn nesting(&mut self, parts: &[(Node, Span)], span: Span) -> Result<Vec<Draft>> {
        let mut drafts = vec![Draft {
            pieces: Vec::new(),
            blooms: Vec::new(),
            text: String::new(),
            span,
        }];
        let mut texts = Vec::new();
        for (part, span) in parts {
            let mut copies = self.drafts(part, *span)?;
            let first = copies.remove(0);
            drafts[0].pieces.extend(first.pieces);
            drafts[0].blooms.extend(first.blooms);
            texts.push(first.text);
            drafts.extend(copies);
            check_mirrors(drafts.len(), *span)?;
        }
        drafts[0].text = format!("[{}]", texts.join(", "));
        Ok(drafts)
    }

    fn apply(&mut self, applied: &Applied, drafts: &mut [Draft]) -> Result<()> {
        let Applied {
            step,
            span,
            text: (before, after),
            ..
        } = applied;
        match step {
            Step::Index(index) if !self.indexes.contains(index) => self.indexes.push(index.clone()),
            Step::Compress { codec, span, .. } => self.codecs.push((codec.clone(), *span)),
            _ => {}
        }
        let mut took_effect = false;
        for draft in drafts {
            for piece in &mut draft.pieces {
                took_effect |= piece.apply(step).map_err(|error| error.or_at(*span))?;
                self.filter(step, piece, *span)?;
            }
            if let Step::Project(_) | Step::Fold { .. } = step {
                draft.pieces.retain(|piece| !piece.columns.is_empty());
            }
            if draft.pieces.is_empty() {
                return Err(draft
                    .span
                    .error("this mirror has none of the columns kept outside it; remove it"));
            }
            if let Step::Bloom(columns) = step {
                draft.blooms.extend(columns);
            }
            draft.text = format!("{before}{}{after}", draft.text);
        }
        if took_effect {
            Ok(())
        } else {
            Err(span.error(what_is_missing(step)))
        }
    }

    fn filter(&mut self, step: &Step, piece: &mut Piece, span: Span) -> Result<()> {
        let selector = match step {
            Step::Select(column) => Selector::Condition(*column),
            Step::Limit(rows) => {
                let among = piece
                    .filters
                    .iter()
                    .map(|filter| (filter.selector, true))
                    .collect();
                Selector::First {
                    rows: *rows,
                    among,
                    order: piece.order.clone(),
                }
            }
            _ => return Ok(()),
        };
        let known = self.selectors.iter().position(|known| *known == selector);
        if known.is_none() {
            self.selectors.push(selector);
            claim::check_partitions(self.selectors.len(), span)?;
        }
        let selector = known.unwrap_or(self.selectors.len() - 1);
        piece.filters.push(Filter {
            selector,
            rejected: Rc::new(piece.clone()),
            span,
        });
        Ok(())
    }
}

fn check_mirrors(count: usize, span: Span) -> Result<()> {
    if count > limits::MIRRORS {
        return Err(span.error(format!(
            "the layout has more than {} mirrors; remove some",
            limits::MIRRORS
        )));
    }
    Ok(())
}

fn what_is_missing(step: &Step) -> &'static str {
    match step {
        Step::Unfold => "`unfold` needs a `fold` inside it, as in `unfold(fold[b][a](T))`",
        Step::Chunk(_) => {
            "`chunk` needs an `array` inside it, as in `chunk[64, 64](array[y, x](T))`"
        }
        Step::Transpose => {
            "`transpose` needs an `array` or a `grid` inside it; for column-major storage use `columns`"
        }
        _ => {
            "a curve orders the cells of a `grid` or the tiles of a `chunk`, and there is neither inside it; try `zorder(grid[a, b](T))`"
        }
    }
}
