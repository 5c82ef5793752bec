//! A sketch of San Francisco: a shore, a street grid, busy districts and a road to the airport.

use std::ops::Range;

use rand::Rng;

/// The city box, from which the demo draws its queries.
pub const LATITUDES: Range<f64> = 37.70..37.82;
pub const LONGITUDES: Range<f64> = -122.52..-122.36;

const METRES_PER_LATITUDE: f64 = 111_000.0;
const METRES_PER_LONGITUDE: f64 = 88_000.0;
const BLOCK_METRES: f64 = 140.0;

/// Where trips start and end: the centre, its spread in metres, and its share in 100.
const DISTRICTS: [(Point, f64, u32); 10] = [
    (at(37.789, -122.407), 650.0, 32),
    (at(37.779, -122.399), 600.0, 11),
    (at(37.803, -122.412), 450.0, 9),
    (at(37.797, -122.435), 600.0, 11),
    (at(37.759, -122.419), 700.0, 11),
    (at(37.768, -122.440), 650.0, 8),
    (at(37.780, -122.475), 1100.0, 6),
    (at(37.752, -122.482), 1400.0, 5),
    (at(37.725, -122.440), 1500.0, 4),
    (at(37.735, -122.395), 900.0, 3),
];

const SHORE: [Point; 12] = [
    at(37.700, -122.502),
    at(37.780, -122.514),
    at(37.789, -122.487),
    at(37.809, -122.477),
    at(37.805, -122.455),
    at(37.810, -122.411),
    at(37.791, -122.387),
    at(37.772, -122.385),
    at(37.745, -122.376),
    at(37.728, -122.362),
    at(37.710, -122.385),
    at(37.700, -122.392),
];

/// From the centre of town to the airport.
const FREEWAY: [Point; 7] = [
    at(37.769, -122.406),
    at(37.749, -122.403),
    at(37.735, -122.407),
    at(37.712, -122.395),
    at(37.672, -122.389),
    at(37.648, -122.407),
    at(37.616, -122.389),
];

/// Metres from the south-west corner of the city box.
#[derive(Clone, Copy)]
pub struct Point {
    north: f64,
    east: f64,
}

const fn at(lat: f64, lon: f64) -> Point {
    Point {
        north: (lat - LATITUDES.start) * METRES_PER_LATITUDE,
        east: (lon - LONGITUDES.start) * METRES_PER_LONGITUDE,
    }
}

impl Point {
    /// Latitude and longitude.
    pub fn degrees(self) -> (f64, f64) {
        (
            LATITUDES.start + self.north / METRES_PER_LATITUDE,
            LONGITUDES.start + self.east / METRES_PER_LONGITUDE,
        )
    }

    pub fn is_in_town(self) -> bool {
        self.north >= 0.0
    }

    pub fn distance(self, other: Self) -> f64 {
        let (north, east) = (other.north - self.north, other.east - self.east);
        (north * north + east * east).sqrt()
    }

    pub fn towards(self, other: Self, share: f64) -> Self {
        Self {
            north: self.north + (other.north - self.north) * share,
            east: self.east + (other.east - self.east) * share,
        }
    }

    /// A point scattered about this one with a standard deviation of `metres`.
    pub fn near(self, metres: f64, random: &mut impl Rng) -> Self {
        // Three uniform draws are bell-shaped enough, and round alike on every platform.
        let mut offset = || metres * (0..3).map(|_| random.random_range(-1.0..1.0)).sum::<f64>();
        Self {
            north: self.north + offset(),
            east: self.east + offset(),
        }
    }

    fn nearest_crossing(self) -> Self {
        let snap = |metres: f64| (metres / BLOCK_METRES).round() * BLOCK_METRES;
        Self {
            north: snap(self.north),
            east: snap(self.east),
        }
    }

    /// A ray from inside the shore crosses it an odd number of times.
    fn is_on_land(self) -> bool {
        let edges = SHORE.iter().zip(SHORE.iter().cycle().skip(1));
        let crossings = edges.filter(|(a, b)| {
            let share = (self.north - a.north) / (b.north - a.north);
            (a.north > self.north) != (b.north > self.north)
                && self.east < a.towards(**b, share).east
        });
        crossings.count() % 2 == 1
    }
}

/// A street corner, more likely in a busy district.
pub fn address(random: &mut impl Rng) -> Point {
    loop {
        let mut ticket = random.random_range(0..100);
        for (centre, spread, share) in DISTRICTS {
            if ticket < share {
                let corner = centre.near(spread, random).nearest_crossing();
                if corner.is_on_land() {
                    return corner;
                }
                break;
            }
            ticket -= share;
        }
    }
}

/// The corners of a cab's next trip.
pub fn route(from: Point, with_fare: bool, random: &mut impl Rng) -> Vec<Point> {
    if !from.is_in_town() {
        let to = address(random);
        let freeway = FREEWAY.into_iter().rev();
        freeway.chain(streets(FREEWAY[0], to, random)).collect()
    } else if with_fare && random.random_bool(0.05) {
        streets(from, FREEWAY[0], random)
            .into_iter()
            .chain(FREEWAY)
            .collect()
    } else {
        let to = address(random);
        streets(from, to, random)
    }
}

/// Along the grid, by way of a crossing in between, turning away from the water.
fn streets(from: Point, to: Point, random: &mut impl Rng) -> Vec<Point> {
    let via = from.towards(to, random.random()).nearest_crossing();
    let mut corner = |a: Point, b: Point| {
        let one = Point {
            north: a.north,
            east: b.east,
        };
        let other = Point {
            north: b.north,
            east: a.east,
        };
        let take_one = one.is_on_land() && (random.random() || !other.is_on_land());
        if take_one { one } else { other }
    };
    vec![corner(from, via), via, corner(via, to), to]
}
