//! Trains on a sample of a column, then encodes its chunks.

use std::fmt;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef};
use arrow::datatypes::DataType;

use super::error::{CodecError, Result};
use super::gather::gather;
use super::limits::{self, MAX_ROWS, MAX_SAMPLE_ROWS};
use super::node::id;
use super::physical::{self, Physical};
use super::plan::{Method, Plan};
use super::recipe::Recipe;
use super::registry::{Codec, Named, Registry};
use super::shared::Model;
use super::wire::Put;
use super::words::runs;
use super::{cells, strings};

/// The sample is cut into pieces of about a chunk, and a few are encoded on trial.
const PIECE_ROWS: usize = 4096;
const TRIAL_PIECES: usize = 3;

/// Encodes the chunks of one column of one file, from any number of threads.
pub struct Encoder {
    data_type: DataType,
    plan: Plan<'static>,
    custom: Option<Arc<dyn Codec>>,
    folded: bool,
    model: Option<Model>,
    shared: Vec<u8>,
}

impl Encoder {
    /// Learns what the column's chunks can share. The sample changes only how small chunks come
    /// out: it may be empty, and later chunks may hold anything.
    ///
    /// # Errors
    ///
    /// As [`Registry::check`]. Also [`CodecError::Unsupported`] for a sample of another type, or
    /// for `delta` with an application's codec, and [`CodecError::Limit`] for a type nested too
    /// deeply.
    pub fn train(
        data_type: &DataType,
        recipe: &Recipe,
        sample: &[ArrayRef],
        registry: &Registry,
    ) -> Result<Self> {
        let mut encoder = Self {
            data_type: data_type.clone(),
            plan: Plan {
                delta: recipe.delta,
                ..Plan::AUTO
            },
            custom: None,
            folded: recipe.folded,
            model: None,
            shared: Vec::new(),
        };
        sample
            .iter()
            .try_for_each(|array| encoder.check_type(array))?;
        match registry.resolve(recipe.name.as_deref().unwrap_or("auto"), data_type)? {
            Named::BuiltIn(method) => encoder.learn(method, &pieces(sample))?,
            Named::Registered(codec) if recipe.delta => {
                return Err(CodecError::Unsupported(format!(
                    "codec `{}` is given values, not differences; drop `delta` or the codec",
                    codec.name()
                )));
            }
            Named::Registered(codec) => encoder.custom = Some(codec),
        }
        Ok(encoder)
    }

    fn learn(&mut self, method: Method, pieces: &[ArrayRef]) -> Result<()> {
        self.plan.method = method;
        let trial: Vec<_> = pieces
            .iter()
            .step_by(pieces.len().div_ceil(TRIAL_PIECES).max(1))
            .collect();
        if self.plan.delta {
            return Ok(());
        }
        let size = |plan: Plan| -> Result<usize> {
            trial.iter().map(|piece| Ok(plan.array(piece)?.len())).sum()
        };
        if let Some((model, shared)) = Model::train(&self.data_type, method, pieces)? {
            // Numbers have good codecs of their own, so their dictionary has to prove itself.
            let pays = !matches!(model, Model::Words(..))
                || 8 * size(Plan {
                    model: Some(&model),
                    ..self.plan
                })? < 7 * size(self.plan)?;
            if pays {
                (self.model, self.shared) = (Some(model), shared);
            }
        }
        if method == Method::Auto {
            // Trying heavy codecs on every chunk would slow loading several times over.
            let light = Plan {
                model: self.model.as_ref(),
                ..self.plan
            };
            self.plan.heavy = trial.is_empty()
                || 4 * size(Plan {
                    heavy: true,
                    ..light
                })? < 3 * size(light)?;
        }
        Ok(())
    }

    /// The bytes to store once and give to [`Decoder::new`](super::Decoder::new). May be empty.
    pub fn shared(&self) -> &[u8] {
        &self.shared
    }

    /// Appends one chunk to `out`, which is untouched on an error.
    ///
    /// # Errors
    ///
    /// [`CodecError::Unsupported`] for an array of another type, [`CodecError::Limit`] for one
    /// past the [`limits`], and whatever an application's codec returns.
    pub fn encode(&self, values: &dyn Array, out: &mut Vec<u8>) -> Result<()> {
        self.check_type(values)?;
        limits::check(values.len(), MAX_ROWS, "rows")?;
        let node = if self.folded {
            self.fold(values)?
        } else {
            self.node(values)?
        };
        out.put_count(values.len());
        out.extend(node);
        Ok(())
    }

    fn node(&self, values: &dyn Array) -> Result<Vec<u8>> {
        let Some(codec) = &self.custom else {
            return Plan {
                model: self.model.as_ref(),
                ..self.plan
            }
            .array(values);
        };
        let mut out = vec![id::CUSTOM];
        out.put_sized(codec.name().as_bytes());
        out.put_sized(&codec.encode(values)?);
        Ok(out)
    }

    fn fold(&self, values: &dyn Array) -> Result<Vec<u8>> {
        let starts = match Physical::of(&self.data_type) {
            Physical::Number(number) if values.null_count() == 0 => runs::starts(&Vec::from_iter(
                physical::number_bytes(values).chunks(number.width),
            )),
            Physical::Bytes if values.null_count() == 0 => {
                runs::starts(&strings::column::items(values))
            }
            _ => runs::starts(&cells::Cells::of(values, 0..values.len())?.to_vec()),
        };
        let firsts = gather(values, starts.iter().map(|&row| row as i32).collect(), None)?;
        let firsts = self.node(&firsts)?;
        Ok(runs::write(&starts, values.len(), firsts, |lengths| {
            self.plan.lengths(lengths)
        }))
    }

    fn check_type(&self, values: &dyn Array) -> Result<()> {
        if values.data_type() == &self.data_type {
            return Ok(());
        }
        Err(CodecError::Unsupported(format!(
            "an encoder of {} was given {}; cast the values first",
            self.data_type,
            values.data_type()
        )))
    }
}

impl fmt::Debug for Encoder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Encoder")
            .field("data_type", &self.data_type)
            .finish_non_exhaustive()
    }
}

/// Chunk-sized slices, spread evenly over a sample that is larger than training needs.
fn pieces(sample: &[ArrayRef]) -> Vec<ArrayRef> {
    let rows: usize = sample.iter().map(|array| array.len()).sum();
    let pieces = sample.iter().flat_map(|array| {
        let starts = (0..array.len()).step_by(PIECE_ROWS);
        starts.map(|start| array.slice(start, PIECE_ROWS.min(array.len() - start)))
    });
    pieces
        .step_by(rows.div_ceil(MAX_SAMPLE_ROWS).max(1))
        .collect()
}
