//! The layouts of the paper's case study, each a step on from the last.

pub struct Rung {
    /// The paper's name for it. In lower case, it is the table's.
    pub name: &'static str,
    /// The layout in terms of the rungs before it.
    pub outline: &'static str,
    pub idea: &'static str,
}

pub const LADDER: [Rung; 6] = [
    Rung {
        name: "N1",
        outline: "rows(T)",
        idea: "whole rows, as they came",
    },
    Rung {
        name: "N2",
        outline: "rows(project[lat, lon](groupby[cab](orderby[t](T))))",
        idea: "positions apart from the other columns",
    },
    Rung {
        name: "N3",
        outline: "grid[lat, lon][0.002, 0.002](N2)",
        idea: "cut into cells",
    },
    Rung {
        name: "N3z",
        outline: "zorder(N3)",
        idea: "nearby cells stored together",
    },
    Rung {
        name: "N4",
        outline: "delta[lat, lon](N3z)",
        idea: "differences in place of values",
    },
    Rung {
        name: "AUTO",
        outline: "hilbert(grid[lat, lon](T))",
        idea: "cells and codecs left to the store",
    },
];

impl Rung {
    pub fn table(&self) -> String {
        self.name.to_lowercase()
    }

    /// The outline with the rung that it names written out.
    pub fn layout(&self) -> String {
        let bracketed = |rung: &Rung| format!("({})", rung.name);
        match LADDER
            .iter()
            .find(|rung| self.outline.contains(&bracketed(rung)))
        {
            Some(inner) => self
                .outline
                .replace(&bracketed(inner), &format!("({})", inner.layout())),
            None => self.outline.into(),
        }
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn n4_is_the_papers() {
        assert_eq!(
            super::LADDER[4].layout(),
            "delta[lat, lon](zorder(grid[lat, lon][0.002, 0.002](\
             rows(project[lat, lon](groupby[cab](orderby[t](T)))))))"
        );
    }
}
