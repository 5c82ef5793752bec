//! Random compositions of every form of the algebra.

use std::collections::HashMap;

use rand::Rng;
use rand::seq::IndexedRandom;
use rodent_algebra::{Codec, Layout};
use rodent_format::codec::Registry;

use super::{Data, Random};

/// Text that shows each form in a layout.
pub const FORMS: [&str; 27] = [
    "rows(",
    "columns(",
    "pax[",
    "project[",
    "[project",
    "append[",
    "select[",
    "limit[",
    "partition[",
    "orderby[",
    "groupby[",
    "fold[",
    "unfold(",
    "prejoin[",
    "grid[",
    "grid[y, k][",
    "zorder(",
    "hilbert(",
    "array[",
    "chunk[",
    "transpose(",
    "delta",
    "compress[",
    "mirror(",
    "tree[",
    "bloom[",
    "<- ",
];

/// A layout that fits `data`. Most random ones do not, so it tries until one does.
pub fn random(random: &mut Random, data: &Data) -> String {
    let others = HashMap::from([("d".to_owned(), data.dimension.schema())]);
    let depth = random.random_range(1..=4);
    loop {
        let text = Generator {
            random,
            names: data.names(),
        }
        .layout(depth);
        let Ok(plan) = Layout::parse(&text).and_then(|layout| layout.plan(&data.schema(), &others))
        else {
            continue;
        };
        let parts = plan
            .mirrors()
            .iter()
            .flat_map(|mirror| mirror.partitions())
            .flat_map(|partition| partition.parts());
        let codec_fits = |stored: &rodent_algebra::Stored| match (
            stored.codec(),
            data.schema().fields().get(stored.column()),
        ) {
            (Codec::Named(name), Some(field)) => {
                Registry::default().check(name, field.data_type()).is_ok()
            }
            (Codec::Named(name), None) => !matches!(name.as_str(), "alp" | "fsst"),
            _ => true,
        };
        if parts
            .flat_map(|part| part.groups())
            .flat_map(|group| group.columns())
            .all(codec_fits)
        {
            return text;
        }
    }
}

struct Generator<'a> {
    random: &'a mut Random,
    names: Vec<String>,
}

impl Generator<'_> {
    fn pick(&mut self, choices: &[&'static str]) -> &'static str {
        choices.choose(self.random).unwrap()
    }

    fn columns(&mut self, most: usize) -> String {
        let count = self.random.random_range(1..=most);
        self.names
            .choose_multiple(self.random, count)
            .cloned()
            .collect::<Vec<_>>()
            .join(", ")
    }

    fn condition(&mut self) -> &'static str {
        self.pick(&[
            "k < 4",
            "id % 3 = 0",
            "x >= 3",
            "k IS NULL",
            "y > 0 AND x < 5",
            "id < 0",
        ])
    }

    fn layout(&mut self, depth: usize) -> String {
        if depth == 0 {
            return "T".to_owned();
        }
        let n = self.layout(depth - 1);
        match self.random.random_range(0..25) {
            0 => format!("rows({n})"),
            1 => format!("columns({n})"),
            2 => format!("pax[{}]({n})", self.random.random_range(2..40)),
            3 => format!("project[{}]({n})", self.columns(3)),
            4 | 5 => format!(
                "[project[{}]({n}), {}]",
                self.columns(3),
                self.layout(depth - 1)
            ),
            6 => format!(
                "orderby[e](append[{} AS e]({n}))",
                self.pick(&["id % 5", "k + y", "x * 2"])
            ),
            7 => format!(
                "[rows(select[{}]({n})), {}]",
                self.condition(),
                self.layout(depth - 1)
            ),
            8 => format!(
                "{}(limit[{}]({n}))",
                self.pick(&["rows", "delta"]),
                self.random.random_range(1..30)
            ),
            9 => format!(
                "partition[{}]({n})",
                self.pick(&["k", "id % 5", "x > 2, k", "c0"])
            ),
            10 | 11 => format!(
                "orderby[{}{}]({n})",
                self.columns(2),
                self.pick(&["", " DESC", " NULLS FIRST", " DESC NULLS LAST"])
            ),
            12 => format!("groupby[{}]({n})", self.columns(2)),
            13 => {
                let fold = format!("fold[{}][{}]({n})", self.columns(2), self.columns(2));
                format!("{}({fold})", self.pick(&["rows", "columns", "unfold"]))
            }
            14 => format!(
                "{}(prejoin[k]({n}, d))",
                self.pick(&["rows", "groupby[label]", "fold[id][label, weight]"])
            ),
            15 | 16 => format!(
                "{}(grid[{}]({n}))",
                self.pick(&["zorder", "hilbert", "transpose", "columns"]),
                self.columns(3)
            ),
            17 => format!(
                "{}({}({n}))",
                self.pick(&["zorder", "hilbert", "rows"]),
                self.pick(&["grid[y, k][4, 2]", "grid[c0, id][0.5, 10]"])
            ),
            18 => format!(
                "{}(array[y, x]({n}))",
                self.pick(&["transpose", "rows", "chunk[3, 2]"])
            ),
            19 => format!(
                "{}(chunk[2, 4](array[x, y]({n})))",
                self.pick(&["zorder", "hilbert", "transpose"])
            ),
            20 => format!("delta[{}]({n})", self.columns(2)),
            21 => {
                let codec = self.pick(&[
                    "plain", "bitpack", "for", "delta", "rle", "dict", "alp", "fsst", "pco",
                    "zstd", "lz4",
                ]);
                format!("compress[{codec}][{}]({n})", self.columns(2))
            }
            22 => format!("mirror({n}, {})", self.layout(depth - 1)),
            23 => format!(
                "{}[{}]({n})",
                self.pick(&["btree", "rtree", "bloom"]),
                self.columns(2)
            ),
            _ => format!(
                "[[r.id, r.{}] | \\r <- {n}, r.x > 1, orderby r.{}]",
                self.columns(1),
                self.columns(1)
            ),
        }
    }
}
