//! Answers a test on a chunk's tree of codecs, without decoding its rows.

use arrow::datatypes::DataType;

use super::bits::Bits;
use super::decoder::Decoder;
use super::error::Result;
use super::nested::assemble;
use super::node::{Kind, Node};
use super::predicate::Test;
use super::words::dict::{self, Dict};
use super::words::{self, alp::Alp};

/// Which rows are not null and pass, or `None` if there is no shortcut.
pub(super) fn test(
    decoder: &Decoder,
    node: &Node,
    test: &Test,
    within: Option<&Bits>,
) -> Result<Option<Bits>> {
    Filter { decoder, test }.rows(node, within)
}

struct Filter<'a> {
    decoder: &'a Decoder,
    test: &'a Test,
}

impl Filter<'_> {
    fn rows(&self, node: &Node, within: Option<&Bits>) -> Result<Option<Bits>> {
        let bounds = self.test.bounds();
        if let Some(range) = bounds.and_then(|bounds| bounds.words)
            && node.is_words()
        {
            return words::tests_in_place(node)
                .then(|| words::test(node, range, within))
                .transpose();
        }
        match &node.kind {
            _ if node.is_all_null() => Ok(Some(Bits::filled(false, node.rows))),
            Kind::Sparse(sparse) => then(self.rows(&sparse.values, None)?, |bits| {
                sparse.spread_bits(&bits)
            }),
            Kind::Nullable(parts) => then(self.rows(&parts[1], within)?, |bits| {
                Ok(
                    bits.merge(&words::decode_bits(&parts[0])?, |passes, valid| {
                        passes & valid
                    }),
                )
            }),
            Kind::Constant(_) => then(
                self.distinct(&Node {
                    rows: 1,
                    kind: node.kind.clone(),
                })?,
                |bits| Ok(Bits::filled(bits.get(0), node.rows)),
            ),
            Kind::Runs(runs) => then(self.distinct(&runs.values)?, |bits| runs.spread(&bits)),
            Kind::Dict(dict) => then(self.distinct(&dict.values)?, |bits| {
                dict::look_up(&dict.codes, &bits, within)
            }),
            Kind::SharedDict(dict) => self.shared(dict, within),
            Kind::Alp(alp) => self.alp(alp, within),
            Kind::Fsst(fsst) => then(
                bounds.and_then(|bounds| bounds.strings.as_ref()),
                |bounds| fsst.test(self.decoder.shared.symbols(), bounds, within),
            ),
            Kind::Parts(parts) => self.arrow_dictionary(parts, node.rows, within),
            _ => Ok(None),
        }
    }

    /// Tests the values under a dictionary or runs, which are few enough to decode.
    fn distinct(&self, values: &Node) -> Result<Option<Bits>> {
        if !matches!(values.kind, Kind::Constant(_))
            && let Some(bits) = self.rows(values, None)?
        {
            return Ok(Some(bits));
        }
        Ok(self
            .test
            .apply(&self.decoder.array(values, &self.decoder.data_type, None)?))
    }

    fn shared(&self, dict: &Dict, within: Option<&Bits>) -> Result<Option<Bits>> {
        let (values, identity) = self.decoder.shared.dictionary(&self.decoder.data_type)?;
        let Some(known) = self.test.apply_shared(values, identity) else {
            return Ok(None);
        };
        if dict.values.rows == 0 {
            return dict::look_up(&dict.codes, &known, within).map(Some);
        }
        then(self.distinct(&dict.values)?, |extras| {
            let mut all = Bits::from_words(known.words().to_vec(), known.len() + extras.len());
            extras
                .ones()
                .for_each(|extra| all.set(known.len() + extra, true));
            dict::look_up(&dict.codes, &all, within)
        })
    }

    /// Runs and dictionaries of floats lie below ALP.
    fn alp(&self, alp: &Alp, within: Option<&Bits>) -> Result<Option<Bits>> {
        match &alp.integers.kind {
            Kind::Runs(runs) => then(self.distinct(&alp.over(&runs.values))?, |bits| {
                runs.spread(&bits)
            }),
            Kind::Dict(dict) => then(self.distinct(&alp.over(&dict.values))?, |bits| {
                dict::look_up(&dict.codes, &bits, within)
            }),
            _ => Ok(None),
        }
    }

    /// A column whose Arrow type is a dictionary is tested on one row for each of its values.
    fn arrow_dictionary(
        &self,
        parts: &[Node],
        rows: usize,
        within: Option<&Bits>,
    ) -> Result<Option<Bits>> {
        match (&self.decoder.data_type, parts) {
            (data_type @ DataType::Dictionary(_, value_type), [keys, values])
                if keys.rows == rows && values.rows <= rows =>
            {
                let each = (0..values.rows as i32).collect();
                let each = assemble::dictionary(
                    data_type,
                    each,
                    self.decoder.array(values, value_type, None)?,
                    None,
                )?;
                then(self.test.apply(&each), |bits| {
                    dict::look_up(keys, &bits, within)
                })
            }
            _ => Ok(None),
        }
    }
}

/// Goes on with an answer, if there is one.
fn then<T>(answer: Option<T>, next: impl FnOnce(T) -> Result<Bits>) -> Result<Option<Bits>> {
    answer.map(next).transpose()
}
