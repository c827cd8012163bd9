// The table of the soak. Every row has a version that only rises.
export const KEYS = 480
export const GROUPS = 120
export const TABLES = { counters: ['id', 'grp'] }

export const SCHEMA = `
  CREATE TABLE counters (id int PRIMARY KEY, grp int, version int);
  INSERT INTO counters SELECT id, id % ${GROUPS}, 0 FROM generate_series(0, ${KEYS - 1}) AS id`

export const BUMP = 'UPDATE counters SET version = version + 1 WHERE id = ANY ($1) RETURNING id, version'

export const below = (limit) => Math.floor(Math.random() * limit)
