-- Each query follows a line with its name. Where DuckDB spells it differently, its text follows a
-- line `-- DuckDB`. Every answer is fully determined, so that the engines can be compared.

-- name: the last hour, by a subquery
SELECT count(*), avg(lat) FROM by_time WHERE t > (SELECT max(t) FROM by_time) - INTERVAL '1 hour'

-- name: an hour, by date_trunc
SELECT count(*), avg(lat) FROM by_time WHERE date_trunc('hour', t) = '2008-05-25 12:00:00'

-- name: a day, by a cast
SELECT count(*), sum(occupied) FROM by_time WHERE CAST(t AS DATE) = DATE '2008-05-28'

-- name: an hour of each day, by extract
SELECT count(*), avg(lon) FROM by_time WHERE extract(hour FROM t) = 3

-- name: a local day, by a time zone
SELECT count(*), avg(lat) FROM by_time
WHERE date_trunc('day', t AT TIME ZONE 'America/Los_Angeles') = '2008-05-26T00:00:00-07:00'
-- DuckDB
SELECT count(*), avg(lat) FROM by_time
WHERE date_trunc('day', t AT TIME ZONE 'UTC' AT TIME ZONE 'America/Los_Angeles') = '2008-05-26'

-- name: quarter hours of a day, by date_bin
SELECT date_bin(INTERVAL '15 minutes', t), count(*), avg(occupied) FROM by_time
WHERE t >= '2008-05-30' AND t < '2008-05-31' GROUP BY 1
-- DuckDB
SELECT time_bucket(INTERVAL '15 minutes', t), count(*), avg(occupied) FROM by_time
WHERE t >= '2008-05-30' AND t < '2008-05-31' GROUP BY 1

-- name: fixes per day
SELECT date_trunc('day', t), count(*) FROM by_time GROUP BY 1

-- name: the latest fixes
SELECT t, cab, lat, lon FROM by_time ORDER BY t DESC, cab, lat LIMIT 20

-- name: range join with periods
SELECT p.name, count(*), avg(occupied) FROM by_time JOIN (VALUES
  ('race', TIMESTAMP '2008-05-18 15:00:00', TIMESTAMP '2008-05-18 18:00:00'),
  ('parade', TIMESTAMP '2008-05-25 16:30:00', TIMESTAMP '2008-05-25 20:00:00'),
  ('game', TIMESTAMP '2008-06-03 02:00:00', TIMESTAMP '2008-06-03 05:00:00')
) AS p(name, starts, ends) ON t >= p.starts AND t < p.ends GROUP BY 1

-- name: a circle
SELECT count(*), avg(occupied) FROM by_place
WHERE power(lat - 37.7793, 2) + power(lon + 122.4193, 2) < 0.0000251234

-- name: a band, by abs
SELECT count(*), avg(lon) FROM by_place WHERE abs(lat - 37.7) < 0.010005

-- name: a cell, by floor
SELECT count(*), avg(occupied) FROM by_place WHERE floor(lat * 100) = 3776 AND floor(lon * 100) = -12245

-- name: nearest neighbours
SELECT sqrt(power(lat - 37.7601, 2) + power(lon + 122.4477, 2)) AS distance FROM by_place
ORDER BY distance LIMIT 10

-- name: range join with rectangles
SELECT z.name, count(*) FROM by_place JOIN (VALUES
  ('airport', 37.610, 37.622, -122.395, -122.380),
  ('park', 37.765, 37.774, -122.510, -122.454),
  ('wharf', 37.805, 37.811, -122.422, -122.408),
  ('station', 37.775, 37.778, -122.397, -122.393)
) AS z(name, south, north, west, east)
ON lat BETWEEN z.south AND z.north AND lon BETWEEN z.west AND z.east GROUP BY 1

-- name: either of two boxes
SELECT count(*), count(DISTINCT cab) FROM by_place
WHERE lat BETWEEN 37.61 AND 37.62 AND lon BETWEEN -122.39 AND -122.38
   OR lat BETWEEN 37.70 AND 37.72 AND lon BETWEEN -122.22 AND -122.20

-- name: group by cab, on the grid
SELECT cab, count(*), avg(occupied) FROM by_place GROUP BY cab

-- name: distinct cabs, on the grid
SELECT count(DISTINCT cab) FROM by_place

-- name: a heat map of a box
SELECT CAST(floor(lat * 1000) AS INT), CAST(floor(lon * 1000) AS INT), count(*) FROM by_place
WHERE lat BETWEEN 37.77 AND 37.80 AND lon BETWEEN -122.43 AND -122.40 GROUP BY 1, 2

-- name: a window in stored order
SELECT count(*) FROM (
  SELECT t, lag(t) OVER (PARTITION BY cab ORDER BY t) AS before FROM by_cab WHERE cab < 'f'
) WHERE t > before + INTERVAL '10 minutes'

-- name: group by cab, in its order
SELECT cab, count(*), min(t), max(t) FROM by_cab GROUP BY cab

-- name: cabs by a prefix
SELECT count(*), avg(lat) FROM by_cab WHERE substr(cab, 1, 2) = 'ab'

-- name: cabs by a semi-join
SELECT cab, count(*), avg(lat) FROM by_cab
WHERE cab IN (SELECT cab FROM by_cab WHERE lat > 39) GROUP BY cab

-- name: one cab's track
SELECT t, lat, lon FROM by_cab WHERE cab = 'abboip' AND t >= '2008-05-20' AND t < '2008-05-23' ORDER BY t

-- name: star: delays by airline
SELECT a.name, count(*), avg(f.arr_delay) FROM flights f JOIN airlines a ON f.carrier = a.carrier
GROUP BY 1 ORDER BY 1

-- name: star: seats by airline and maker
SELECT a.name, p.manufacturer, sum(p.seats), sum(f.distance) FROM flights f
JOIN planes p ON f.tailnum = p.tailnum JOIN airlines a ON f.carrier = a.carrier
WHERE f.month BETWEEN 6 AND 8 GROUP BY 1, 2 ORDER BY 1, 2

-- name: star: filters on both dimensions
SELECT f.origin, f.month, count(*), avg(f.dep_delay) FROM airlines a, planes p, flights f
WHERE f.tailnum = p.tailnum AND f.carrier = a.carrier AND p.year < 1990 AND a.name LIKE 'Delta%'
GROUP BY 1, 2 ORDER BY 1, 2

-- name: star: a rollup
SELECT a.name, f.origin, count(*), sum(f.air_time) FROM flights f JOIN airlines a ON f.carrier = a.carrier
GROUP BY ROLLUP (a.name, f.origin)

-- name: star: flights of unknown planes
SELECT carrier, count(*) FROM flights f
WHERE NOT EXISTS (SELECT 1 FROM planes p WHERE p.tailnum = f.tailnum) GROUP BY 1

-- name: two columns compared
SELECT origin, count(*) FROM flights WHERE arr_delay > dep_delay + 60 GROUP BY 1

-- name: CASE and coalesce
SELECT CASE WHEN coalesce(dep_delay, 999) > 120 THEN 'lost' WHEN dep_delay > 15 THEN 'late' ELSE 'on time' END,
       count(*), avg(distance) FROM flights GROUP BY 1

-- name: the top three of each group
SELECT origin, dest, flown FROM (
  SELECT origin, dest, count(*) AS flown,
         row_number() OVER (PARTITION BY origin ORDER BY count(*) DESC, dest) AS place
  FROM flights GROUP BY 1, 2
) WHERE place <= 3

-- name: medians
SELECT carrier, median(CAST(air_time AS DOUBLE)) FROM flights GROUP BY 1

-- name: all of flights
SELECT * FROM flights

-- name: a small table
SELECT manufacturer, count(*), max(seats) FROM planes GROUP BY 1

-- name: sales by month and country
SELECT date_trunc('month', "InvoiceDate"), "Country", sum("Quantity" * "UnitPrice") FROM retail GROUP BY 1, 2

-- name: best sellers
SELECT "StockCode", "Description", sum("Quantity") AS sold FROM retail
GROUP BY 1, 2 ORDER BY sold DESC, 1, 2 LIMIT 10

-- name: distinct customers by country
SELECT "Country", count(DISTINCT "CustomerID") FROM retail GROUP BY 1

-- name: a function of a repetitive string
SELECT count(*), sum("Quantity") FROM retail WHERE lower("Description") LIKE '%christmas%'

-- name: one customer's lines
SELECT * FROM retail WHERE "CustomerID" = 17850

-- name: bought together, by a self-join
SELECT b."StockCode", count(*) AS times FROM retail a JOIN retail b ON a."InvoiceNo" = b."InvoiceNo"
WHERE a."StockCode" = '22423' AND b."StockCode" <> '22423' GROUP BY 1 ORDER BY times DESC, 1 LIMIT 10

-- name: two columns of 299
SELECT id_orig_h, id_resp_p, count(*) FROM logs GROUP BY 1, 2

-- name: a sparse column
SELECT query, count(*) AS asked FROM logs WHERE log_type = 'dns' AND query IS NOT NULL
GROUP BY 1 ORDER BY asked DESC, 1 LIMIT 10

-- name: 299 columns of one connection
SELECT * FROM logs WHERE uid = 'CIOuwB3kJLIhO8re94'

-- name: 299 columns of one kind of log
SELECT * FROM logs WHERE log_type = 'rdp'

-- name: a regular expression
SELECT count(*) FROM logs WHERE regexp_like(id_resp_h, '^10\.47\.[1-3]\.')
-- DuckDB
SELECT count(*) FROM logs WHERE regexp_matches(id_resp_h, '^10\.47\.[1-3]\.')

-- name: nested: a filter on a field
SELECT service, count(*) FROM api WHERE traits.sensitive GROUP BY 1

-- name: nested: group by a field
SELECT error.http_status_code, count(*) FROM api WHERE traits.exception GROUP BY 1

-- name: nested: two fields compared
SELECT count(*), max(constraints.min) FROM api WHERE constraints.min = constraints.max

-- name: nested: a search of long text
SELECT service, shape_name FROM api WHERE traits.documentation LIKE '%idempotent%'

-- name: nested: a field in a list
SELECT m['name'], count(*) AS uses FROM (SELECT unnest(members) AS m FROM api)
GROUP BY 1 ORDER BY uses DESC, 1 LIMIT 10

-- name: nested: a list's element
SELECT service, shape_name FROM api WHERE array_has(constraints.enum, 'PENDING')

-- name: nested: a map's value
SELECT count(*) FROM api WHERE element_shapes['member'] = 'String'

-- name: nested: shapes in a box
SELECT id, kind, geometry FROM water
WHERE bbox.xmax >= 8 AND bbox.xmin <= 9 AND bbox.ymax >= 46.5 AND bbox.ymin <= 47.5

-- name: nested: the largest, by an expression
SELECT id, (bbox.xmax - bbox.xmin) * (bbox.ymax - bbox.ymin) AS area FROM water ORDER BY area DESC, id LIMIT 10

-- name: a list of keys
SELECT id, kind, geometry FROM water WHERE id IN (1000, 99908, 150000, 250001, 400123)

-- name: a series at one place
SELECT t, sst_k FROM sea WHERE y = 9 AND x = 250 ORDER BY t

-- name: anomalies, by a join with means
SELECT s.ti, max(s.sst_k - m.usual) > 2.5 FROM sea s
JOIN (SELECT y, x, avg(sst_k) AS usual FROM sea GROUP BY 1, 2) m ON s.y = m.y AND s.x = m.x GROUP BY 1
