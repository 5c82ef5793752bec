"""Prints what GEOS says of some shapes and of every pair of them, for `geos.rs` to check against.

The shapes were made up by a model. To renew the answers, with Shapely installed:

    python geos_answers.py > geos_answers.jsonl
"""

import json
import math
from typing import Any

import shapely

PREDICATES = "intersects disjoint contains within covers covered_by touches crosses overlaps equals"

SHAPES = [
    "POINT EMPTY",
    "POINT (0 0)",
    "POINT (2 2)",
    "POINT (4 2)",
    "POINT (5 5)",
    "POINT (-0 3)",
    "POINT Z (1 1 7)",
    "POINT M (3 1 7)",
    "MULTIPOINT ((1 1), (9 9))",
    "MULTIPOINT ((0 0), (2 2))",
    "LINESTRING EMPTY",
    "LINESTRING (0 0, 4 4)",
    "LINESTRING (0 4, 4 0)",
    "LINESTRING (0 0, 4 0)",
    "LINESTRING (2 0, 7 0)",
    "LINESTRING (1 1, 1 3, 3 3, 1 1)",
    "LINESTRING ZM (-3 5 1 2, 12 5 3 4)",
    "MULTILINESTRING ((0 0, 2 2), (2 2, 4 4))",
    "POLYGON EMPTY",
    "POLYGON ((0 0, 4 0, 4 4, 0 4, 0 0))",
    "POLYGON ((0 0, 0 4, 4 4, 4 2, 4 0, 0 0))",
    "POLYGON ((4 0, 8 0, 8 4, 4 4, 4 0))",
    "POLYGON ((4 4, 6 4, 6 6, 4 6, 4 4))",
    "POLYGON Z ((1 1 0, 3 1 0, 2 3 1, 1 1 0))",
    "POLYGON ((0 0, 10 0, 10 10, 0 10, 0 0), (4 4, 6 4, 6 6, 4 6, 4 4))",
    "POLYGON ((3 3, 7 3, 7 7, 3 7, 3 3))",
    "POLYGON ((4.5 4.5, 5.5 4.5, 5 5.5, 4.5 4.5))",
    "POLYGON ((0 0, 8 0, 8 8, 6 8, 6 2, 2 2, 2 8, 0 8, 0 0))",
    "POLYGON ((1 6, 7 6, 7 7, 1 7, 1 6))",
    "POLYGON ((-180 -90, 180 -90, 180 90, -180 90, -180 -90))",
    "MULTIPOLYGON (((0 0, 2 0, 2 2, 0 2, 0 0)), ((2 2, 4 2, 4 4, 2 4, 2 2)))",
    "GEOMETRYCOLLECTION EMPTY",
    "GEOMETRYCOLLECTION (POINT (2 2), POINT EMPTY)",
    "GEOMETRYCOLLECTION (GEOMETRYCOLLECTION (LINESTRING (0 0, 4 4)), POINT (1 1))",
    "GEOMETRYCOLLECTION (POINT (9 9), LINESTRING (5 0, 7 0), POLYGON ((0 0, 4 0, 4 4, 0 4, 0 0)))",
    "GEOMETRYCOLLECTION (POLYGON ((0 0, 3 0, 3 4, 0 4, 0 0)), POLYGON ((2 0, 4 0, 4 4, 2 4, 2 0)))",
    "GEOMETRYCOLLECTION (POLYGON ((0 0, 4 0, 4 4, 0 4, 0 0)), POLYGON ((4 0, 8 0, 8 4, 4 4, 4 0)))",
    "GEOMETRYCOLLECTION (LINESTRING (2 2, 7 2), POLYGON ((0 0, 4 0, 4 4, 0 4, 0 0)))",
]


def number(value: float) -> float | None:
    return None if math.isnan(value) else round(value, 10)


def is_in_doubt(outer: Any, inner: Any) -> bool:
    """For some collections, GEOS's predicates contradict each other or its set operations."""
    if "GeometryCollection" not in (outer.geom_type, inner.geom_type) or inner.is_empty:
        return False
    return (
        len(
            {
                outer.covers(inner),
                inner.covered_by(outer),
                inner.difference(outer).is_empty,
            }
        )
        > 1
    )


def answers(shape: Any, others: list[Any]) -> dict[str, Any]:
    row = {
        # Big-endian and extended, which is the least like what the crate itself writes.
        "wkb": shapely.to_wkb(shape, hex=True, byte_order=0),
        "area": number(shape.area),
        "length": number(shape.length),
        "centroid": shapely.get_coordinates(shape.centroid).ravel().tolist(),
        "distance": [number(distance) for distance in shapely.distance(shape, others)],
    }
    doubts = [
        is_in_doubt(shape, other) or is_in_doubt(other, shape) for other in others
    ]
    for name in PREDICATES.split():
        holds = zip(getattr(shapely, name)(shape, others), doubts, strict=True)
        row[name.replace("_", "")] = "".join(
            "?" if doubt else str(int(bit)) for bit, doubt in holds
        )
    return row


if __name__ == "__main__":
    shapes = list(shapely.from_wkt(SHAPES))
    for text, shape in zip(SHAPES, shapes, strict=True):
        print(
            json.dumps({"wkt": text, **answers(shape, shapes)}, separators=(",", ":"))
        )
