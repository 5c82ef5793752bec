//! Array axes and cell numbers.

use std::sync::Arc;

use arrow::array::{ArrayRef, Int32Array, UInt64Array};
use arrow::compute::take;
use arrow::util::display::array_value_to_string;
use proptest::prelude::*;
use rodent_algebra::{Axes, AxesBuilder, Curve, Level, Result};

use crate::fixture::level;
use crate::grids::ordered_columns;

fn integers(values: impl IntoIterator<Item = i32>) -> ArrayRef {
    Arc::new(Int32Array::from_iter_values(values))
}

/// Builds axes from one row at a time.
fn axes(text: &str, columns: &[ArrayRef]) -> Result<Axes> {
    let types: Vec<_> = columns
        .iter()
        .map(|column| column.data_type().clone())
        .collect();
    let Level::Array(array) = level(text, &types) else {
        panic!("{text}")
    };
    let mut builder = AxesBuilder::new(&array, &types)?;
    for row in 0..columns[0].len() {
        builder.observe(
            &columns
                .iter()
                .map(|column| column.slice(row, 1))
                .collect::<Vec<_>>(),
        )?;
    }
    builder.finish()
}

#[test]
fn cells_are_numbered_tile_by_tile() {
    let columns = [
        integers((0..15).map(|cell| cell / 5 * 10)),
        integers((0..15).map(|cell| cell % 5 - 2)),
    ];
    let cells = |text| {
        axes(text, &columns)
            .unwrap()
            .cells(&columns)
            .unwrap()
            .values()
            .to_vec()
    };
    assert_eq!(cells("array[c0, c1](T)"), (0..15).collect::<Vec<_>>());
    assert_eq!(
        cells("chunk[2, 2](array[c0, c1](T))"),
        [0, 1, 4, 5, 8, 2, 3, 6, 7, 10, 12, 13, 16, 17, 20]
    );
    assert_eq!(
        cells("zorder(chunk[2, 2](array[c0, c1](T)))"),
        [0, 1, 4, 5, 16, 2, 3, 6, 7, 18, 8, 9, 12, 13, 24]
    );
}

#[test]
fn coordinates_return_in_their_own_type() {
    let show = |array: &ArrayRef| {
        (0..array.len())
            .map(|row| array_value_to_string(array, row).unwrap())
            .collect::<Vec<_>>()
    };
    for column in ordered_columns() {
        let shuffled = [take(&column, &UInt64Array::from(vec![2, 0, 3, 2, 1]), None).unwrap()];
        let axes = axes("array[c0](T)", &shuffled).unwrap();
        let cells = axes.cells(&shuffled).unwrap();
        assert_eq!(cells.values(), &[2, 0, 3, 2, 1]);
        let back = axes.coordinates(0, &cells).unwrap();
        assert_eq!(
            (back.data_type(), show(&back)),
            (column.data_type(), show(&shuffled[0]))
        );
        assert!(!column.data_type().is_primitive() || *back == *shuffled[0]);
        assert!(
            self::axes("array[c0](T)", &[column])
                .unwrap_err()
                .message()
                .contains("NULL")
        );
    }
}

#[test]
fn damaged_axes_are_refused() {
    let new = |axes: &[ArrayRef], tile: Option<&[u64]>, curve| {
        Axes::new(axes.to_vec(), tile.map(Vec::from), curve)
    };
    let good = [integers(0..3), integers(0..3)];
    assert!(new(&[], None, Curve::RowMajor).is_err());
    assert!(new(&[integers([1, 1])], None, Curve::RowMajor).is_err());
    assert!(new(&[integers([2, 1])], None, Curve::RowMajor).is_err());
    assert!(new(&good, None, Curve::Hilbert).is_err());
    for tile in [&[1][..], &[0, 1], &[u64::MAX, u64::MAX], &[1 << 62, 2]] {
        assert!(new(&good, Some(tile), Curve::ZOrder).is_err(), "{tile:?}");
    }
    assert!(
        new(&vec![integers(0..16); 16], None, Curve::RowMajor)
            .unwrap_err()
            .message()
            .contains("2^63")
    );
    let axes = new(&good, None, Curve::RowMajor).unwrap();
    assert!(axes.cells(&[integers([0]), integers([3])]).is_err());
    assert!(axes.coordinates(2, &vec![0].into()).is_err());
    assert!(axes.coordinates(0, &vec![u64::MAX].into()).is_err());
    assert!(
        new(&[integers([])], None, Curve::RowMajor)
            .unwrap()
            .coordinates(0, &vec![0].into())
            .is_err()
    );
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 64, rng_seed: proptest::test_runner::RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn exactly_the_arrays_cells_have_coordinates(
        shape in prop::collection::vec((1..7i32, 1..4u64), 1..4),
        curve in prop::sample::select(vec![Curve::RowMajor, Curve::ZOrder, Curve::Hilbert]),
    ) {
        let values = shape.iter().map(|(length, _)| integers(0..*length)).collect();
        let axes = Axes::new(values, Some(shape.iter().map(|(_, size)| *size).collect()), curve).unwrap();
        let valid: UInt64Array = (0..4700).filter(|cell| axes.coordinates(0, &vec![*cell].into()).is_ok()).collect();
        prop_assert_eq!(valid.len() as i32, shape.iter().map(|(length, _)| length).product::<i32>());
        let coordinates: Vec<_> = (0..shape.len()).map(|dimension| axes.coordinates(dimension, &valid).unwrap()).collect();
        prop_assert_eq!(axes.cells(&coordinates).unwrap(), valid);
    }
}
