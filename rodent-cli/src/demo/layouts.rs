//! The layouts of the paper's case study, each a step on from the last.

pub struct DemoLayout {
    /// The paper's name for it. In lower case, it is the table's.
    pub name: &'static str,
    /// The layout in terms of the layouts before it.
    pub outline: &'static str,
    pub idea: &'static str,
}

pub const LAYOUTS: [DemoLayout; 6] = [
    DemoLayout {
        name: "N1",
        outline: "rows(T)",
        idea: "whole rows, as they came",
    },
    DemoLayout {
        name: "N2",
        outline: "rows(project[lat, lon](groupby[cab](orderby[t](T))))",
        idea: "positions apart from the other columns",
    },
    DemoLayout {
        name: "N3",
        outline: "grid[lat, lon][0.002, 0.002](N2)",
        idea: "cut into cells",
    },
    DemoLayout {
        name: "N3z",
        outline: "zorder(N3)",
        idea: "nearby cells stored together",
    },
    DemoLayout {
        name: "N4",
        outline: "delta[lat, lon](N3z)",
        idea: "differences in place of values",
    },
    DemoLayout {
        name: "AUTO",
        outline: "hilbert(grid[lat, lon](T))",
        idea: "cells and codecs left to the store",
    },
];

impl DemoLayout {
    pub fn table(&self) -> String {
        self.name.to_lowercase()
    }

    /// The outline with the layout that it names written out.
    pub fn text(&self) -> String {
        let bracketed = |layout: &DemoLayout| format!("({})", layout.name);
        match LAYOUTS
            .iter()
            .find(|layout| self.outline.contains(&bracketed(layout)))
        {
            Some(inner) => self
                .outline
                .replace(&bracketed(inner), &format!("({})", inner.text())),
            None => self.outline.into(),
        }
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn n4_is_the_papers() {
        assert_eq!(
            super::LAYOUTS[4].text(),
            "delta[lat, lon](zorder(grid[lat, lon][0.002, 0.002](\
             rows(project[lat, lon](groupby[cab](orderby[t](T)))))))"
        );
    }
}
