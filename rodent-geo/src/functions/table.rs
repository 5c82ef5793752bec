//! The list of functions. Their names, argument order and planar meaning are PostGIS's.

use arrow::datatypes::DataType::{Binary, Boolean, Float32, Float64, Int32, Int64, Utf8};

use super::Operation::{BoxSide, Coordinate, Distance, DistanceSphere, Other, Point, Same, Test};
use super::Parameter::{Crs, Geometry, Number, OptionalCrs, Text};
use super::{Function, Operation, Parameter, Returns, accessors, constructors, stored};
use crate::shape::Predicate;

/// The functions that give the box which a spatial layout stores for each row: xmin, ymin, xmax and
/// ymax. They are `Float32`, rounded outward, and null for a geometry that is null or has no position.
pub const BOX_FUNCTIONS: [&str; 4] = ["rodent_xmin", "rodent_ymin", "rodent_xmax", "rodent_ymax"];

/// The function of a spatial join's dynamic filter.
pub const BOXES_MEET: &str = "rodent_boxes_meet";

const ONE: &[Parameter] = &[Geometry];
const TWO: &[Parameter] = &[Geometry, Geometry];

pub(super) fn functions() -> Vec<Function> {
    let geometry = |name, parameters, operation: Operation| Function {
        name,
        parameters,
        returns: Returns::Geometry,
        operation,
    };
    let plain = |name, parameters, data_type, operation: Operation| Function {
        name,
        parameters,
        returns: Returns::Plain(data_type),
        operation,
    };
    let predicate = |name, predicate| plain(name, TWO, Boolean, Test(predicate));
    let box_side = |side: usize| plain(BOX_FUNCTIONS[side], ONE, Float32, BoxSide(side));
    let corners = &[Number, Number, Number, Number, OptionalCrs];
    let dwithin = Test(Predicate::DWithin(f64::NAN));
    vec![
        geometry("st_point", &[Number, Number, OptionalCrs], Point),
        geometry("st_makepoint", &[Number, Number], Point),
        geometry(
            "st_makeenvelope",
            corners,
            Other(constructors::make_envelope),
        ),
        geometry(
            "st_geomfromtext",
            &[Text, OptionalCrs],
            Other(constructors::from_text),
        ),
        geometry(
            "st_geomfromgeojson",
            &[Text],
            Other(constructors::from_geojson),
        ),
        geometry("st_geomfromwkb", &[Geometry, OptionalCrs], Same),
        geometry("st_setsrid", &[Geometry, Crs], Same),
        geometry("st_centroid", ONE, Other(constructors::centroid)),
        geometry("st_envelope", ONE, Other(constructors::envelope)),
        geometry(
            "st_buffer",
            &[Geometry, Number],
            Other(constructors::buffer),
        ),
        plain("st_astext", ONE, Utf8, Other(accessors::as_text)),
        plain("st_asgeojson", ONE, Utf8, Other(accessors::as_geojson)),
        plain("st_asbinary", ONE, Binary, Same),
        plain(
            "st_geometrytype",
            ONE,
            Utf8,
            Other(accessors::geometry_type),
        ),
        plain("st_srid", ONE, Int32, Other(accessors::srid)),
        plain("st_npoints", ONE, Int64, Other(accessors::count_points)),
        plain("st_isempty", ONE, Boolean, Other(accessors::is_empty)),
        plain("st_isvalid", ONE, Boolean, Other(accessors::is_valid)),
        plain("st_area", ONE, Float64, Other(accessors::area)),
        plain("st_length", ONE, Float64, Other(accessors::length)),
        plain("st_perimeter", ONE, Float64, Other(accessors::perimeter)),
        plain(
            "st_x",
            ONE,
            Float64,
            Coordinate(0, accessors::coordinate::<0>),
        ),
        plain(
            "st_y",
            ONE,
            Float64,
            Coordinate(1, accessors::coordinate::<1>),
        ),
        plain("st_xmin", ONE, Float64, Coordinate(0, accessors::side::<0>)),
        plain("st_ymin", ONE, Float64, Coordinate(1, accessors::side::<1>)),
        plain("st_xmax", ONE, Float64, Coordinate(0, accessors::side::<2>)),
        plain("st_ymax", ONE, Float64, Coordinate(1, accessors::side::<3>)),
        predicate("st_intersects", Predicate::Intersects),
        predicate("st_disjoint", Predicate::Disjoint),
        predicate("st_contains", Predicate::Contains),
        predicate("st_within", Predicate::Within),
        predicate("st_covers", Predicate::Covers),
        predicate("st_coveredby", Predicate::CoveredBy),
        predicate("st_touches", Predicate::Touches),
        predicate("st_crosses", Predicate::Crosses),
        predicate("st_overlaps", Predicate::Overlaps),
        predicate("st_equals", Predicate::Equals),
        plain(
            "st_dwithin",
            &[Geometry, Geometry, Number],
            Boolean,
            dwithin,
        ),
        plain("st_distance", TWO, Float64, Distance),
        plain("st_distancesphere", TWO, Float64, DistanceSphere),
        box_side(0),
        box_side(1),
        box_side(2),
        box_side(3),
        plain("rodent_size_class", ONE, Int32, Other(stored::size_class)),
        predicate(BOXES_MEET, Predicate::BoxesMeet),
    ]
}
