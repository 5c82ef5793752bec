//! Trains on a sample of a column, then encodes its chunks.

use std::fmt;
use std::sync::{Arc, OnceLock};

use arrow::array::{Array, ArrayRef};
use arrow::datatypes::DataType;

use super::error::{CodecError, Result};
use super::gather::gather;
use super::limits::{self, MAX_ROWS};
use super::node::id;
use super::physical::{self, Physical};
use super::plan::{Method, Plan};
use super::recipe::Recipe;
use super::registry::{Codec, Named, Registry};
use super::sample::Sample;
use super::shared::Model;
use super::wire::Put;
use super::words::runs;
use super::{cells, strings};

/// Encodes the chunks of one column of one file, from any number of threads.
pub struct Encoder {
    data_type: DataType,
    plan: Plan<'static>,
    custom: Option<Arc<dyn Codec>>,
    folded: bool,
    /// Whether a heavy codec proved itself on the sample.
    compressible: bool,
    model: Option<Model>,
    shared: OnceLock<Vec<u8>>,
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
        let mut encoder = Self::untrained(data_type);
        (encoder.plan.delta, encoder.folded) = (recipe.delta, recipe.folded);
        (encoder.plan.heavy, encoder.plan.additions) = (false, true);
        sample
            .iter()
            .try_for_each(|array| encoder.check_type(array))?;
        match registry.resolve(recipe.name.as_deref().unwrap_or("auto"), data_type)? {
            Named::BuiltIn(method) => encoder.learn(method, &Sample::new(sample))?,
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

    /// An encoder that shares nothing, and uses only the codecs that every release has.
    pub(crate) fn untrained(data_type: &DataType) -> Self {
        Self {
            data_type: data_type.clone(),
            plan: Plan {
                heavy: true,
                ..Plan::AUTO
            },
            custom: None,
            folded: false,
            compressible: false,
            model: None,
            shared: OnceLock::new(),
        }
    }

    fn learn(&mut self, method: Method, sample: &Sample) -> Result<()> {
        self.plan.method = method;
        if self.plan.delta {
            return Ok(());
        }
        let size = |plan: Plan| -> Result<usize> {
            (sample.trial().map(|piece| Ok(plan.array(piece)?.len()))).sum()
        };
        self.model = Model::for_strings(&self.data_type, method, &sample.pieces)?;
        if method != Method::Auto {
            return Ok(());
        }
        let tells = sample.trial_tells();
        let shares_numbers = self.model.is_none() && !sample.is_small_write();
        let mut light = match tells || shares_numbers {
            true => size(self.trained_plan())?,
            false => 0,
        };
        if shares_numbers {
            // Numbers have good codecs of their own, so their dictionary has to save an eighth.
            let code_bits = 7 * light / sample.trial_values().max(1);
            self.model = Model::for_numbers(&self.data_type, code_bits, &sample.pieces)?;
            let shared = (self.model.as_ref().map(|_| size(self.trained_plan()))).transpose()?;
            match shared.filter(|shared| 8 * shared < 7 * light) {
                Some(shared) => light = shared,
                None => self.model = None,
            }
        }
        // Trying heavy codecs on every chunk would slow loading several times over.
        let heavy = Plan {
            heavy: true,
            ..self.trained_plan()
        };
        self.compressible = tells && 8 * size(heavy)? < 7 * light;
        self.plan.heavy = self.compressible || !tells;
        Ok(())
    }

    fn trained_plan(&self) -> Plan<'_> {
        Plan {
            model: self.model.as_ref(),
            ..self.plan
        }
    }

    /// The bytes to store once and give to [`Decoder::new`](super::Decoder::new). May be empty.
    pub fn shared(&self) -> &[u8] {
        self.shared.get_or_init(|| self.shared_so_far())
    }

    /// Lets chunks add their strings to a shared dictionary. They must then be stored with
    /// [`shared_so_far`](Self::shared_so_far), taken after they were encoded.
    pub(crate) fn with_growing_dictionary(mut self) -> Self {
        if let Some(Model::Strings(_, dictionary)) = &mut self.model {
            dictionary.start_growing();
        }
        self
    }

    pub(crate) fn shared_so_far(&self) -> Vec<u8> {
        self.model.as_ref().map(Model::to_bytes).unwrap_or_default()
    }

    /// Whether its chunks are likely to be under a heavy codec, which gains from longer ones.
    pub(crate) fn is_compressible(&self) -> bool {
        self.compressible
    }

    /// About how many distinct values it has encoded, if its dictionary tells.
    pub(crate) fn distinct_values(&self) -> Option<usize> {
        let value_type = match &self.data_type {
            DataType::Dictionary(_, values) => values,
            other => other,
        };
        let model = self.model.as_ref()?;
        model
            .distinct_values()
            .filter(|_| model.data_type() == value_type)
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
            return self.trained_plan().array(values);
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
