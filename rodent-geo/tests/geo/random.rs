//! Seeded geometries of every kind, valid or not. They lie on a lattice, so that they often touch.

use std::f64::consts::TAU;

use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::session::wkb;

pub struct Shapes {
    pub rng: ChaCha8Rng,
    pub centre: (f64, f64),
    /// The lattice's spacing.
    pub step: f64,
}

/// The seeds of a property test. `RODENT_FUZZ_ITERATIONS` asks for more.
pub fn seeds(usual: u64) -> std::ops::Range<u64> {
    0..std::env::var("RODENT_FUZZ_ITERATIONS").map_or(usual, |count| count.parse().unwrap())
}

impl Shapes {
    pub fn new(seed: u64) -> Self {
        Self {
            rng: ChaCha8Rng::seed_from_u64(seed),
            centre: (0.0, 0.0),
            step: 1.0,
        }
    }

    /// A lattice point within `steps` of the centre.
    pub fn coord(&mut self, steps: i32) -> (f64, f64) {
        let mut offset = || f64::from(self.rng.random_range(-steps..=steps)) * self.step;
        (self.centre.0 + offset(), self.centre.1 + offset())
    }

    fn path(&mut self, vertices: usize, steps: i32) -> Vec<String> {
        (0..vertices)
            .map(|_| self.coord(steps))
            .map(|(x, y)| format!("{x} {y}"))
            .collect()
    }

    /// It may cross itself.
    fn ring(&mut self, vertices: usize, steps: i32) -> String {
        let path = self.path(vertices, steps);
        format!("({},{})", path.join(","), path[0])
    }

    /// A ragged ring around the centre, between `steps` and a third more from it.
    pub fn blob(&mut self, vertices: usize, steps: i32) -> String {
        let vertex = |at| {
            let radius = f64::from(steps) * self.rng.random_range(1.0..1.33);
            let (sin, cos) = (TAU * at as f64 / vertices as f64).sin_cos();
            let snap = |offset: f64| (offset * 4.0).round() / 4.0 * self.step;
            format!(
                "{} {}",
                self.centre.0 + snap(radius * cos),
                self.centre.1 + snap(radius * sin)
            )
        };
        let path: Vec<_> = (0..vertices).map(vertex).collect();
        format!("({},{})", path.join(","), path[0])
    }

    pub fn text(&mut self, steps: i32) -> String {
        let ((x, y), (u, v)) = (self.coord(steps), self.coord(steps));
        match self.rng.random_range(0..13) {
            0..=2 => format!("POINT({x} {y})"),
            3 => format!("POINT ZM({x} {y} 1e9 -1e9)"),
            4 => format!("MULTIPOINT({})", self.path(30, steps).join(",")),
            5 => format!("LINESTRING Z({x} {y} 5,{u} {v} 6)"),
            6 => format!("LINESTRING({})", self.path(30, steps).join(",")),
            7 => format!("POLYGON(({x} {y},{u} {y},{u} {v},{x} {v},{x} {y}))"),
            8 => format!("POLYGON({})", self.ring(3, steps)),
            9 => format!("POLYGON({},{})", self.ring(28, steps), self.ring(4, steps)),
            10 => format!(
                "POLYGON({},{})",
                self.blob(60, steps),
                self.blob(8, steps / 4 + 1)
            ),
            11 => format!(
                "MULTIPOLYGON(({}),({}))",
                self.blob(30, steps),
                self.ring(3, steps)
            ),
            _ => format!(
                "GEOMETRYCOLLECTION({},POINT EMPTY,POINT({x} {y}))",
                self.text(steps)
            ),
        }
    }

    /// With a chance of `odd`, it is null, empty or has a coordinate that is not finite.
    pub fn geometry(&mut self, steps: i32, odd: f64) -> Option<Vec<u8>> {
        if !self.rng.random_bool(odd) {
            return wkb(&self.text(steps));
        }
        let (x, y) = self.coord(steps);
        let text = match self.rng.random_range(0..5) {
            0 => return None,
            1 => return wkb("POINT EMPTY"),
            2 => return wkb("POLYGON EMPTY"),
            3 => format!("POINT({x} {y})"),
            _ => format!("LINESTRING({x} {y},{x} {y})"),
        };
        let mut bytes = wkb(&text)?;
        bytes.truncate(bytes.len() - 8);
        bytes.extend(self.odd_number().to_le_bytes());
        Some(bytes)
    }

    pub fn odd_number(&mut self) -> f64 {
        *[f64::NAN, -f64::NAN, f64::INFINITY, f64::NEG_INFINITY]
            .choose(&mut self.rng)
            .unwrap()
    }
}
