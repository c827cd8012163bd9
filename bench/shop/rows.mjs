// The benchmark's rows, in the tables of examples/shop.
import { seeded, zipf } from '../harness/data.mjs'

export const PRODUCTS = 1000
export const FIRST_PRICE = 1000
export const titleOf = (id) => `Product ${id}`

const SELLERS = 100
const REVIEW_LENGTH = 400
const LETTERS = 'eeeeetttaaaooiinnsshrrdlcumwfgypb'

/** Made-up words, some far more common than others, so that the text compresses about as prose does. */
function textMaker (random) {
  const letter = () => LETTERS[Math.floor(random() * LETTERS.length)]
  const words = Array.from({ length: 2000 }, () => Array.from({ length: 2 + random() * 7 }, letter).join(''))
  const draw = zipf(words.length, 1, random)
  return () => {
    let text = words[draw()]
    while (text.length < REVIEW_LENGTH) text += ` ${words[draw()]}`
    return text
  }
}

/** Pages of 1 to 30 KB, spread evenly on a log scale, whatever a product's popularity. */
function makeReviews () {
  const random = seeded(1)
  const text = textMaker(random)
  return Array.from({ length: PRODUCTS }, (_, index) => {
    const bytes = 1024 * 30 ** ((index + 1) * Math.SQRT2 % 1)
    const length = Math.ceil(bytes / (REVIEW_LENGTH + 25))
    return Array.from({ length }, (_, number) => [index + 1, number, 1 + Math.floor(5 * random()), text()])
  }).flat()
}

export async function fillTables (database) {
  const reviews = makeReviews()
  await database.query('TRUNCATE shop.users CASCADE')
  await database.query(`
    INSERT INTO shop.users
    SELECT id, 'Seller ' || id, id || '@example.com' FROM generate_series(1, ${SELLERS}) AS id`)
  await database.query(`
    INSERT INTO shop.products
    SELECT id, 'Product ' || id, ${FIRST_PRICE}, 1 + id % ${SELLERS} FROM generate_series(1, ${PRODUCTS}) AS id`)
  await database.query(
    'INSERT INTO shop.reviews SELECT * FROM unnest($1::integer[], $2::integer[], $3::integer[], $4::text[])',
    [0, 1, 2, 3].map((column) => reviews.map((review) => review[column]))
  )
  await database.query('ANALYZE shop.users, shop.products, shop.reviews')
}
