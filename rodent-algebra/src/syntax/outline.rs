//! Prints a layout as an indented tree, outermost transform first.

use super::{Kind, Label, Program, Term, dotted};

impl Program {
    pub fn outline(&self) -> String {
        let mut lines = Vec::new();
        for definition in &self.definitions {
            lines.push(format!("{} =", definition.name));
            outline(&definition.term, 1, &mut lines);
        }
        outline(&self.body, 0, &mut lines);
        lines.join("\n")
    }
}

fn outline(term: &Term, level: usize, lines: &mut Vec<String>) {
    let (label, inputs) = match &term.kind {
        Kind::Transform(it) if it.other.is_empty() => (Label(it).to_string(), &it.inputs[..]),
        Kind::Transform(it) => (
            format!("{} with {}", Label(it), dotted(&it.other)),
            &it.inputs[..],
        ),
        Kind::Nesting(parts) => ("nesting".into(), &parts[..]),
        _ => (term.to_string(), &[][..]),
    };
    lines.push("  ".repeat(level) + &label);
    for input in inputs {
        outline(input, level + 1, lines);
    }
}
