const COLUMNS = 'id, title, cents, seller_id AS "sellerId"'

export class ProductRepository {
  constructor ({ database }) {
    this.database = database
  }

  async findMany (ids) {
    const { rows } = await this.database.query(`SELECT ${COLUMNS} FROM shop.products WHERE id = ANY($1)`, [ids])
    return rows
  }

  /** Resolves to the changed row, or to `undefined` if there is none. */
  async reprice (id, cents) {
    const sql = `UPDATE shop.products SET cents = $2 WHERE id = $1 RETURNING ${COLUMNS}`
    const { rows } = await this.database.query(sql, [id, cents])
    return rows[0]
  }
}
