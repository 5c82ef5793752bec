//! Chunks written out by hand from `docs/codecs.md`. If one fails, stored tables would too.

use std::sync::Arc;

use arrow::array::{
    ArrayRef, BinaryArray, BooleanArray, Float64Array, Int32Array, ListArray, StringArray,
};
use arrow::datatypes::Int32Type;
use bytes::Bytes;

use crate::codec::{Decoder, Registry};

#[track_caller]
fn reads(shared: &[u8], chunk: &[u8], expected: impl arrow::array::Array + 'static) {
    let expected: ArrayRef = Arc::new(expected);
    let decoder = Decoder::new(
        expected.data_type(),
        Bytes::copy_from_slice(shared),
        &Registry::default(),
    );
    let decoded = decoder
        .unwrap()
        .decode(&Bytes::copy_from_slice(chunk), expected.len(), None);
    assert_eq!(&decoded.unwrap(), &expected);
}

#[test]
fn integers() {
    let reads = |chunk: &[u8], values: &[i32]| reads(&[], chunk, Int32Array::from(values.to_vec()));
    reads(&[2, 1, 5], &[-3, -3]);
    reads(&[2, 2, 1, 0xff, 7], &[-1, 7]);
    reads(&[2, 2, 0x81, 0xff, 7], &[255, 7]);
    reads(&[3, 4, 3, 0b11_010_001, 0b1], &[1, 2, 7]);
    reads(&[2, 5, 20, 4, 0x21], &[11, 12]);
    reads(&[2, 6, 20, 100, 4, 0x21], &[110, 210]);
    reads(&[4, 7, 2, 1, 2, 1, 18, 1, 0], &[0, 9, 0, 9]);
    reads(&[3, 8, 10, 1, 3], &[5, 3, 1]);
    reads(&[4, 22, 3, 0b1001, 2, 2, 1, 90, 7, 1, 4], &[90, 92, 94, 7]);
    reads(&[3, 9, 2, 2, 1, 2, 1, 2, 1, 8, 9], &[8, 8, 9]);
    reads(&[3, 10, 2, 2, 1, 8, 9, 3, 0b101], &[9, 8, 9]);
}

#[test]
fn a_whole_group_is_interleaved() {
    // Row 16 × 10 + 3 has bits 30 to 32 of lane 3: two in the lane's first word, one in its second.
    let mut packed = [0; 192];
    packed[4 * 3 + 3] = 0b0100_0000;
    packed[64 + 4 * 3] = 1;
    let chunk = [&[0x81, 4, 4, 3][..], &packed, &[6]].concat();
    let values = (0..513).map(|row| match row {
        163 => 5,
        512 => 6,
        _ => 0,
    });
    reads(&[], &chunk, Int32Array::from_iter_values(values));
}

#[test]
fn floats_nulls_and_lists() {
    reads(
        &[],
        &[2, 12, 8, 1, 2, 1, 5, 25],
        Float64Array::from(vec![0.5, 2.5]),
    );
    reads(
        &[],
        &[3, 19, 3, 0b101, 3, 0b001],
        BooleanArray::from(vec![Some(true), None, Some(false)]),
    );
    let lists =
        ListArray::from_iter_primitive::<Int32Type, _, _>([Some(vec![Some(4); 2]), Some(vec![])]);
    reads(&[], &[2, 20, 2, 2, 2, 1, 2, 0, 2, 1, 8], lists);
}

#[test]
fn strings() {
    let text = |values: &[&str]| StringArray::from(values.to_vec());
    reads(&[], b"\x02\x0e\x01\x04\x04abcd", text(&["ab", "cd"]));
    reads(
        b"\x01\x01\x0e\x01\x02\x01a",
        b"\x02\x0b\x01\x0e\x01\x02\x01z\x03\x01",
        text(&["z", "a"]),
    );
    reads(
        &[],
        b"\x01\x0f\x01\x02ab\x05\x01\x08\x04\x00\xff!\x00",
        text(&["ab!ab"]),
    );
    reads(
        b"\x02\x01\x02ab",
        b"\x01\x10\x05\x01\x08\x04\x00\xff!\x00",
        text(&["ab!ab"]),
    );
}

#[test]
fn sparse_values_alphabets_and_geometries() {
    let sparse = Int32Array::from(vec![Some(8), None, Some(9)]);
    reads(&[], &[3, 23, 3, 0b101, 2, 2, 1, 8, 9], sparse);
    let letters = StringArray::from(vec!["xy", "yy"]);
    reads(&[], b"\x02\x19\x02xy\x01\x04\x04\x04\x01\x0e", letters);

    // An empty value and a line of two points. Its x are 0.5 and 2.5, and its y are zero.
    let streams: [&[u8]; 7] = [
        &[2, 2, 1, 0, 2],
        &[0, 1, 0],
        &[1, 1, 4],
        &[2, 12, 8, 1, 2, 1, 5, 25],
        &[2, 1, 0],
        &[0, 1, 0],
        &[0, 1, 0],
    ];
    let mut line = vec![1, 2, 0, 0, 0, 2, 0, 0, 0];
    line.extend([0.5, 0.0, 2.5, 0.0].map(f64::to_le_bytes).concat());
    let chunk = [vec![2, 24], streams.concat()].concat();
    reads(&[], &chunk, BinaryArray::from(vec![&[][..], &line]));
}
