//! Made-up GPS traces of taxis. The same seed gives the same rows.

use std::collections::VecDeque;
use std::sync::Arc;

use arrow::array::{
    BooleanBuilder, Float64Builder, RecordBatch, StringBuilder, TimestampSecondBuilder,
};
use arrow::datatypes::{DataType, Field, Schema, SchemaRef, TimeUnit};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::city::{self, Point};

/// A few days of driving.
const FIXES_PER_CAB: u64 = 4000;
/// 2008-05-17, midnight.
const FIRST_DAY: i64 = 1_210_982_400;
const GPS_ERROR_METRES: f64 = 8.0;

pub fn schema() -> SchemaRef {
    Arc::new(Schema::new(vec![
        Field::new("cab", DataType::Utf8, false),
        Field::new("t", DataType::Timestamp(TimeUnit::Second, None), false),
        Field::new("lat", DataType::Float64, false),
        Field::new("lon", DataType::Float64, false),
        Field::new("occupied", DataType::Boolean, false),
    ]))
}

/// `rows` fixes, a batch for each cab, in time order.
pub fn generate(rows: u64, seed: u64) -> impl Iterator<Item = RecordBatch> + Send {
    (0..rows.div_ceil(FIXES_PER_CAB)).map(move |number| {
        let fixes = FIXES_PER_CAB.min(rows - number * FIXES_PER_CAB);
        Cab::new(seed, number).trace(&format!("cab-{number:04}"), fixes as usize)
    })
}

struct Cab {
    random: ChaCha8Rng,
    time: i64,
    position: Point,
    /// The corners still to be turned on this trip.
    route: VecDeque<Point>,
    occupied: bool,
}

impl Cab {
    fn new(seed: u64, number: u64) -> Self {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        random.set_stream(number);
        Self {
            time: FIRST_DAY + random.random_range(0..86_400),
            position: city::address(&mut random),
            route: VecDeque::new(),
            occupied: random.random(),
            random,
        }
    }

    fn trace(mut self, name: &str, fixes: usize) -> RecordBatch {
        let mut cab = StringBuilder::with_capacity(fixes, fixes * name.len());
        let mut t = TimestampSecondBuilder::with_capacity(fixes);
        let mut lat = Float64Builder::with_capacity(fixes);
        let mut lon = Float64Builder::with_capacity(fixes);
        let mut occupied = BooleanBuilder::with_capacity(fixes);
        for _ in 0..fixes {
            self.drive_a_minute();
            let (north, east) = self
                .position
                .near(GPS_ERROR_METRES, &mut self.random)
                .degrees();
            cab.append_value(name);
            t.append_value(self.time);
            lat.append_value(five_decimals(north));
            lon.append_value(five_decimals(east));
            occupied.append_value(self.occupied);
        }
        let columns: Vec<arrow::array::ArrayRef> = vec![
            Arc::new(cab.finish()),
            Arc::new(t.finish()),
            Arc::new(lat.finish()),
            Arc::new(lon.finish()),
            Arc::new(occupied.finish()),
        ];
        RecordBatch::try_new(schema(), columns).expect("the columns follow the schema")
    }

    fn drive_a_minute(&mut self) {
        if self.route.is_empty() {
            self.start_trip();
        }
        let seconds = self.random.random_range(50..=70);
        self.time += seconds;
        let speed = match self.position.is_in_town() {
            true => self.random.random_range(1.0..11.0),
            false => self.random.random_range(18.0..30.0),
        };
        let mut metres = speed * seconds as f64;
        while let Some(&corner) = self.route.front() {
            let distance = self.position.distance(corner);
            if distance > metres {
                self.position = self.position.towards(corner, metres / distance);
                break;
            }
            metres -= distance;
            self.position = corner;
            self.route.pop_front();
        }
    }

    fn start_trip(&mut self) {
        self.occupied = !self.occupied;
        // Now and then a driver ends the shift after a fare.
        if !self.occupied && self.random.random_bool(0.04) {
            self.time += self.random.random_range(3600..8 * 3600);
        }
        self.route = city::route(self.position, self.occupied, &mut self.random).into();
    }
}

fn five_decimals(degrees: f64) -> f64 {
    (degrees * 1e5).round() / 1e5
}

#[cfg(test)]
mod tests {
    use arrow::array::AsArray;
    use arrow::datatypes::{Float64Type, TimestampSecondType};

    use super::*;

    #[test]
    fn the_seed_decides_the_rows() {
        let rows = |seed| generate(5000, seed).collect::<Vec<_>>();
        assert_eq!(rows(1), rows(1));
        assert_ne!(rows(1), rows(2));
        assert_eq!(
            rows(1).iter().map(RecordBatch::num_rows).sum::<usize>(),
            5000
        );
    }

    #[test]
    fn cabs_move_at_road_speeds_and_mostly_in_town() {
        for trace in generate(12_000, 7) {
            let t = trace["t"].as_primitive::<TimestampSecondType>().values();
            let lat = trace["lat"].as_primitive::<Float64Type>().values();
            let lon = trace["lon"].as_primitive::<Float64Type>().values();
            for i in 1..t.len() {
                let metres = ((lat[i] - lat[i - 1]) * 111e3).hypot((lon[i] - lon[i - 1]) * 88e3);
                assert!(t[i] > t[i - 1] && metres / ((t[i] - t[i - 1]) as f64) < 35.0);
            }
            let in_town = lat
                .iter()
                .filter(|lat| city::LATITUDES.contains(*lat))
                .count();
            assert!(in_town * 10 > t.len() * 8);
        }
    }
}
