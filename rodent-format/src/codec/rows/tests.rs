//! Row-major chunks of every type: whole, by block, and damaged.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, Int16Array, StringArray};
use arrow::datatypes::DataType;
use bytes::Bytes;
use rand::Rng;
use rand::seq::IndexedRandom;

use super::*;
use crate::codec::arbitrary;
use crate::codec::tests::oracle::{self, assert_selected};
use crate::codec::tests::{rng, seeds};

struct Chunk {
    columns: Vec<ArrayRef>,
    rows: usize,
    bytes: Bytes,
    shape: Shape,
}

impl Chunk {
    fn new(columns: Vec<ArrayRef>) -> Self {
        let mut out = vec![0xee];
        let shape = Shape::from_u32(encode(&columns, &mut out).unwrap().to_u32());
        Self {
            rows: columns[0].len(),
            columns,
            bytes: Bytes::from(out).slice(1..),
            shape,
        }
    }

    fn random(rng: &mut impl Rng, types: &[DataType], sizes: &[usize]) -> Self {
        let (rows, nullable) = (*sizes.choose(rng).unwrap(), rng.random());
        Self::new(
            types
                .iter()
                .map(|of| arbitrary::array(rng, of, rows, nullable))
                .collect(),
        )
    }

    fn block(&self, block: usize, mask: u64) -> (Bytes, Shape, usize, u64) {
        let head = &self.bytes[..head_len(self.shape, self.rows)];
        let range = block_range(self.shape, head, self.rows, block).unwrap();
        (
            self.bytes.slice(range),
            self.shape,
            BLOCK_ROWS.min(self.rows - block * BLOCK_ROWS),
            mask,
        )
    }
}

fn random_types(rng: &mut impl Rng) -> (Vec<DataType>, Vec<usize>) {
    let count = *[1, 1, 2, 3, 9].choose(rng).unwrap();
    (
        (0..count).map(|_| arbitrary::data_type(rng, 2)).collect(),
        (0..count).rev().collect(),
    )
}

#[test]
fn random_rows_round_trip() {
    for seed in seeds(300) {
        let mut rng = rng(seed);
        let (types, wanted) = random_types(&mut rng);
        let chunk = Chunk::random(&mut rng, &types, &[0, 1, 64, 150]);
        for selection in [None, Some(oracle::selection(&mut rng, chunk.rows))] {
            let decoded = decode(
                &chunk.bytes,
                chunk.shape,
                &types,
                chunk.rows,
                &wanted,
                selection.as_ref(),
            );
            for (array, &column) in decoded.unwrap().iter().zip(&wanted) {
                assert_selected(
                    array,
                    &chunk.columns[column],
                    selection.as_ref(),
                    &format!("seed {seed}"),
                );
            }
        }
    }
}

#[test]
fn blocks_of_different_chunks_make_one_batch() {
    for seed in seeds(100) {
        let mut rng = rng(seed);
        let (types, wanted) = random_types(&mut rng);
        let chunks = [(); 2].map(|()| Chunk::random(&mut rng, &types, &[1, 64, 150]));
        let rows = chunks
            .each_ref()
            .map(|chunk| rng.random_range(0..chunk.rows));
        let blocks =
            [0, 1].map(|at| chunks[at].block(rows[at] / BLOCK_ROWS, 1 << (rows[at] % BLOCK_ROWS)));
        for (array, &column) in decode_picked(&blocks, &types, &wanted)
            .unwrap()
            .iter()
            .zip(&wanted)
        {
            for at in 0..2 {
                assert_selected(
                    &array.slice(at, 1),
                    &chunks[at].columns[column].slice(rows[at], 1),
                    None,
                    &format!("seed {seed}"),
                );
            }
        }
    }
}

#[test]
fn short_strings_are_padded_and_uneven_ones_are_not() {
    let numbers = Arc::new(Int16Array::from(vec![Some(0x0201), None]));
    let chunk = Chunk::new(vec![Arc::new(StringArray::from(vec!["ab", "c"])), numbers]);
    let block = b"\x02\x00\x01\x02\x02ab\x02\x00\x00\x01c\x00";
    assert_eq!(
        chunk.bytes,
        [&block[..], &crc32fast::hash(block).to_le_bytes()].concat()
    );
    assert_eq!(
        (chunk.shape.to_u32(), head_len(chunk.shape, 2)),
        (1 << 28 | 1 << 20 | 6, 0)
    );

    let uneven = Chunk::new(vec![Arc::new(StringArray::from(vec![
        "",
        "",
        &"x".repeat(99),
    ]))]);
    assert_eq!(
        (uneven.shape.to_u32(), head_len(uneven.shape, 3)),
        (1 << 29, 8)
    );
}

#[test]
fn any_flipped_byte_or_cut_is_an_error() {
    for seed in 0..30 {
        let mut rng = rng(seed);
        let (types, _) = random_types(&mut rng);
        let chunk = Chunk::random(&mut rng, &types, &[1, 70]);
        for at in (0..chunk.bytes.len()).step_by(chunk.bytes.len().div_ceil(200)) {
            let mut flipped = chunk.bytes.to_vec();
            flipped[at] ^= 0x10;
            for bytes in [flipped.into(), chunk.bytes.slice(..at)] {
                assert!(decode(&bytes, chunk.shape, &types, chunk.rows, &[], None).is_err());
            }
        }
    }
}

#[test]
fn damage_under_a_good_checksum_is_survived() {
    for seed in seeds(200) {
        let mut rng = rng(seed);
        let (types, wanted) = random_types(&mut rng);
        let (bytes, shape, rows, mask) =
            Chunk::random(&mut rng, &types, &[1, 9]).block(0, u64::MAX);
        for _ in 0..20 {
            let mut damaged = oracle::mutate(&mut rng, &bytes[..bytes.len() - 4]);
            shape::seal(&mut damaged, 0);
            let flip = u32::from(rng.random_bool(0.1)) << rng.random_range(0..32);
            let block = (
                damaged.into(),
                Shape::from_u32(shape.to_u32() ^ flip),
                rows,
                mask,
            );
            for (array, &column) in decode_picked(&[block], &types, &wanted)
                .iter()
                .flatten()
                .zip(&wanted)
            {
                assert_eq!((array.data_type(), array.len()), (&types[column], rows));
                array.to_data().validate_full().unwrap();
            }
        }
    }
}
