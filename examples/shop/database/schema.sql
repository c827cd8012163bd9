-- Runs at each start, in one transaction. The lock lets instances start together.
SELECT pg_advisory_xact_lock(hashtext('shop schema'));

CREATE SCHEMA IF NOT EXISTS shop;

CREATE TABLE IF NOT EXISTS shop.users (
  id integer PRIMARY KEY,
  name text NOT NULL,
  email text NOT NULL
);

CREATE TABLE IF NOT EXISTS shop.products (
  id integer PRIMARY KEY,
  title text NOT NULL,
  cents integer NOT NULL,
  seller_id integer NOT NULL REFERENCES shop.users
);

CREATE TABLE IF NOT EXISTS shop.reviews (
  product_id integer REFERENCES shop.products ON DELETE CASCADE,
  number integer,
  stars integer NOT NULL,
  text text NOT NULL,
  PRIMARY KEY (product_id, number)
);

CREATE TABLE IF NOT EXISTS shop.tenants (
  id text PRIMARY KEY,
  percent_off integer NOT NULL
);

INSERT INTO shop.users VALUES
  (1, 'Mara Quill', 'mara@example.com'),
  (2, 'Tomas Reed', 'tomas@example.com')
ON CONFLICT DO NOTHING;

INSERT INTO shop.products VALUES
  (1, 'Walnut desk', 48000, 1),
  (2, 'Brass lamp', 9500, 2),
  (3, 'Wool rug', 21000, 1)
ON CONFLICT DO NOTHING;

INSERT INTO shop.reviews VALUES
  (1, 1, 5, 'Solid, and it came in one piece.'),
  (2, 1, 4, 'Warm light, short cable.')
ON CONFLICT DO NOTHING;

INSERT INTO shop.tenants VALUES ('acme', 10), ('globex', 25) ON CONFLICT DO NOTHING;
