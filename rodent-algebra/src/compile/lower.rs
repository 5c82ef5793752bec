//! Lowers a checked layout to drafts of its mirrors, and those to a plan.

use std::rc::Rc;

use super::Node;
use crate::check::Catalog;
use crate::error::{Result, Span};
use crate::limits;
use crate::lower::{Fragment, Lowering, MirrorDraft, finish_mirrors};
use crate::plan::{Plan, Stored};

pub(super) fn lower(node: &Node, span: Span, catalog: Catalog) -> Result<Plan> {
    let (drafts, mut plan) = draft(node, span, &catalog)?;
    plan.mirrors = finish_mirrors(drafts, &plan.selectors, &catalog)?;
    (plan.columns, plan.joins) = (catalog.columns, catalog.joins);
    Ok(plan)
}

/// Checks that each transform finds what it needs in its input, such as a grid for `zorder`.
pub(crate) fn check_structure(node: &Node, span: Span, catalog: &Catalog) -> Result<()> {
    draft(node, span, catalog).map(drop)
}

fn draft(node: &Node, span: Span, catalog: &Catalog) -> Result<(Vec<MirrorDraft>, Plan)> {
    let mut drafter = Drafter {
        table: Rc::new((0..catalog.width()).map(Stored::new).collect()),
        plan: Plan::empty(),
        catalog,
    };
    Ok((drafter.mirrors(node, span)?, drafter.plan))
}

struct Drafter<'a> {
    catalog: &'a Catalog<'a>,
    /// The columns of `T`.
    table: Rc<Vec<Stored>>,
    plan: Plan,
}

impl Drafter<'_> {
    /// `span` is the innermost part or mirror that `node` lies in.
    fn mirrors(&mut self, node: &Node, span: Span) -> Result<Vec<MirrorDraft>> {
        let mut drafts = Vec::new();
        let mut first = MirrorDraft {
            span,
            ..Default::default()
        };
        match node {
            Node::Table => {
                let columns = self.table.clone();
                first.fragments.push(Fragment {
                    columns,
                    span,
                    ..Default::default()
                });
                first.text.push('T');
                drafts.push(first);
            }
            // A part that has mirrors gives the first of them to the nesting. The others stay mirrors.
            Node::Nesting(parts) => {
                let mut texts = Vec::new();
                for (part, span) in parts {
                    let mut mirrors = self.mirrors(part, *span)?;
                    let part = mirrors.remove(0);
                    first.fragments.extend(part.fragments);
                    first.blooms.extend(part.blooms);
                    texts.push(part.text);
                    drafts.extend(mirrors);
                    check_mirror_count(1 + drafts.len(), *span)?;
                }
                first.text = format!("[{}]", texts.join(", "));
                drafts.insert(0, first);
            }
            Node::Mirrors(mirrors) => {
                for (mirror, span) in mirrors {
                    drafts.extend(self.mirrors(mirror, *span)?);
                    check_mirror_count(drafts.len(), *span)?;
                }
            }
            Node::Apply(applied) => {
                drafts = self.mirrors(&applied.input, span)?;
                let lowered = applied.step.lower(&mut Lowering {
                    mirrors: &mut drafts,
                    plan: &mut self.plan,
                    catalog: self.catalog,
                    span: applied.span,
                });
                lowered.map_err(|error| error.or_at(applied.span))?;
                let [before, after] = &applied.text;
                for draft in &mut drafts {
                    draft.text = format!("{before}{}{after}", draft.text);
                }
            }
        }
        Ok(drafts)
    }
}

fn check_mirror_count(count: usize, span: Span) -> Result<()> {
    let most = limits::MIRRORS;
    if count > most {
        return Err(span.error(format!(
            "the layout has more than {most} mirrors; remove some"
        )));
    }
    Ok(())
}
