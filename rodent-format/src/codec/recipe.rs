//! What a layout says about how a column is coded.

/// How to code a column. The default leaves every choice to the encoder.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Recipe {
    pub(super) name: Option<String>,
    pub(super) delta: bool,
    pub(super) folded: bool,
}

impl Recipe {
    /// Chooses codecs for each chunk, favouring those that decode fast.
    pub fn auto() -> Self {
        Self::default()
    }

    /// Stores values uncompressed.
    pub fn plain() -> Self {
        Self::named("plain")
    }

    /// Uses a built-in or registered codec in every chunk. Case does not matter.
    pub fn named(name: &str) -> Self {
        Self {
            name: Some(name.to_owned()),
            ..Self::default()
        }
    }

    /// Stores the differences between neighbours, by the named codec or else the smallest.
    #[must_use]
    pub fn with_delta(self, delta: bool) -> Self {
        Self { delta, ..self }
    }

    /// Stores each run of equal values once, with its length.
    #[must_use]
    pub fn with_folded(self, folded: bool) -> Self {
        Self { folded, ..self }
    }
}
